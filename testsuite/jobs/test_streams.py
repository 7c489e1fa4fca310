"""Links, orders, catchments and HAND, against plain code and pyflwdir."""

import numpy as np
import pyflwdir
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference_streams as plain
import thalweg
from grassy import as_null
from squeeze import squeezed
from terrains import directions, scattered, sides, terrain, terrains
from thalweg import Geometry, ThalwegError
from thalweg.jobs.modules.streams import Streams
from tools.samples import jacksboro

pytestmark = pytest.mark.filterwarnings("ignore:There are no streams")
ALL = list(Streams.offered())
SIZE = Geometry(3, 4)


def found_on(z, d, side, outputs=ALL, **options):
    with squeezed(side):
        return thalweg.streams(
            z, outputs, direction=d, input_format="power2", geometry=SIZE, **options
        )


def check(found, flow, streams, z, cuts=()):
    maps, rows, lines = plain.network(flow, streams, z, cuts)
    for name, cells in maps.items():
        assert_allclose(
            as_null(found[name]), cells, 1e-6 if name == "hand" else 1e-9, err_msg=name
        )
    for name, column in found["table"].items():
        assert_allclose(column, [row[name] for row in rows], 1e-9, err_msg=name)
        for shapes in ("vector", "polygons"):
            assert_array_equal(found[shapes][name], column)
    for drawn, line in zip(shapely.from_wkb(found["vector"]["geometry"]), lines, strict=True):
        assert list(drawn.coords) == flow.vertices(line)
        assert drawn.is_valid
    assert shapely.coverage_is_valid(shapely.from_wkb(found["polygons"]["geometry"]))
    areas = shapely.area(shapely.from_wkb(found["polygons"]["geometry"]))
    assert_array_equal(areas, found["table"]["area"])


@given(
    terrains(26),
    sides,
    st.booleans(),
    st.sampled_from([0, 1, 3, 12]),
    st.sampled_from([0, 0, 7.5]),
)
def test_by_threshold(z, side, rough, threshold, least):
    flow = plain.Flow(d := directions(z, rough), 3, 4)
    streams = plain.prune(flow, {c for c in flow.cells if flow.count[c] > threshold}, least)
    check(found_on(z, d, side, threshold=threshold, min_length=least), flow, streams, z)


@given(terrains(26), sides, st.booleans())
def test_given_streams_with_gaps_and_sinks(z, side, rough):
    d, sinks = directions(z, rough), scattered(z)
    flow = plain.Flow(np.where(sinks & (d >= 0), 0, d), 3, 4)
    marks = (flow.grid(flow.count) > 2) * scattered(z.T, 0.8).T * 7
    streams = {cell for cell in flow.cells if marks[cell]}
    check(found_on(z, d, side, input_stream=marks, depression=sinks), flow, streams, z)


@given(terrains(26), sides)
def test_below_heads(z, side):
    flow = plain.Flow(d := directions(z, False), 3, 4)
    if heads := flow.cells[::9]:
        streams = {cell for head in heads for cell in flow.path(head)}
        check(found_on(z, d, side, heads=heads), flow, streams, z)


@given(terrains(26), sides, st.sampled_from([1, 7.3, 11.1]))
def test_long_links_are_cut_nearest_to_equal_parts(z, side, most):
    flow = plain.Flow(d := directions(z, False), 3, 4)
    streams = {cell for cell in flow.cells if flow.count[cell] > 4}
    found = found_on(z, d, side, threshold=4, split_length=most)
    link = found["link"]
    cuts = {c for c in streams if all(link[donor] != link[c] for donor in flow.above[c])}
    check(found, flow, streams, z, cuts)
    for chain in plain.chains(flow, streams):
        line = plain.line(flow, streams, chain)
        along = np.array([flow.length(line[: i + 1]) for i in range(len(line))])
        parts = int(np.ceil(along[-1] / most))
        ideal = np.linspace(0, along[-1], parts + 1)
        made = along[[cell in cuts or cell == line[-1] for cell in line]]
        assert len(made) <= parts + 1
        assert_allclose(
            abs(made - ideal[:, None]).min(1), abs(along - ideal[:, None]).min(1), atol=1e-9
        )


def test_seven_streams_that_meet_on_a_tile_corner():
    d = np.full((6, 6), -(2**15), np.int16)
    d[1:4, 1:4] = [[2, 4, 8], [1, 2, 16], [128, 64, 2]]
    found = found_on(np.zeros((6, 6)), np.ma.masked_less(d, 0), 3, threshold=0)
    table = found["table"]
    assert table["next_stream"].tolist() == [5, 5, 5, 5, -1, 5, 5, 5]
    assert (table["strahler"][4], table["shreve"][4], table["area"][4]) == (2, 7, 24)
    assert table["hack"].tolist() == [1, 2, 2, 2, 1, 2, 2, 2]


def test_an_elevation_alone_is_filled_and_routed_as_by_terraflow():
    z = terrain(4, 70, 60, "hills", "blobs")
    weight, options = (
        np.random.default_rng(0).random(z.shape),
        {"geometry": SIZE, "holes": "outlet"},
    )
    routed = thalweg.terraflow(z, sfd=True, weight=weight, units="meters", **options)
    alone = thalweg.streams(z, ALL, threshold=40, weight=weight, units="meters", **options)
    given_ = found_on(
        routed["filled"],
        routed["direction"],
        254,
        threshold=40,
        accumulation=-routed["accumulation"],
    )
    np.testing.assert_equal(alone, given_)
    assert_array_equal(alone["link"] > 0, routed["accumulation"] > 40)
    assert np.nanmin(alone["hand"]) == 0


def test_against_pyflwdir():
    routed = thalweg.terraflow(jacksboro(), sfd=True)
    z, streams = routed["filled"], routed["accumulation"] > 60
    theirs = pyflwdir.from_array(routed["direction"].astype(np.uint8), "d8")
    ours = thalweg.streams(z, ["link", "strahler", "hack", "hand"], threshold=60)
    # It settles ties between areas in another way.
    areas = routed["accumulation"] - 1e-6 * ours["link"].clip(0)
    theirs._cached["idxs_us_main"] = theirs.main_upstream(areas)
    assert_array_equal(ours["strahler"].clip(0), theirs.stream_order("strahler", streams))
    assert_array_equal(ours["hack"].clip(0), theirs.stream_order("classic", streams))
    wet = ~np.isnan(ours["hand"])
    assert wet.mean() > 0.9
    assert_array_equal(ours["hand"][wet], theirs.hand(streams, z)[wet])


def test_lengths_and_areas_on_the_ellipsoid():
    """A degree is 110,574.4 m across the equator, and 55,800.0 m along the 60th parallel."""
    south, east = np.full((101, 1), 4), np.full((1, 101), 1)
    for d, north, metres in ((south, 0.505, 110_574.4), (east, 60.005, 55_800.0)):
        size = Geometry(0.01, 0.01, north)
        options = {"direction": d, "input_format": "power2", "geometry": size}
        found = thalweg.streams(None, ["table", "distance"], threshold=100, **options)
        assert found["distance"][0, 0] == pytest.approx(metres, abs=0.1)
        table = thalweg.streams(None, "table", threshold=0, **options)["table"]
        assert table["length"] == pytest.approx([metres], abs=0.1)
        area = thalweg.emflow(
            None,
            "accumulation",
            input_direction=options.pop("direction"),
            units="meters",
            **options,
        )
        assert table["area"] == pytest.approx([area["accumulation"].max()])
        assert np.isnan([table["source_elev"], table["gradient"]]).all()


def test_no_streams_is_a_warning_and_empty_outputs():
    with pytest.warns(UserWarning, match="no accumulation is above threshold=900"):
        found = thalweg.streams(terrain(1, 20, 20), ALL, threshold=900)
    for name, result in found.items():
        assert (
            len(result["stream"]) == 0
            if isinstance(result, dict)
            else np.isnan(as_null(result)).all()
        ), name


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "threshold=, input_stream=, heads="),
        ({"threshold": 1, "heads": [(0, 0)]}, "threshold and heads each say"),
        ({"threshold": 1, "outputs": "hand"}, "hand needs the heights of elevation"),
        ({"heads": [(0, 0), (5, 0)]}, "heads at row 5, column 0 is outside"),
        ({"heads": [(1, 1)]}, "heads at row 1, column 1 is on NULL"),
        ({"heads": []}, "heads has no points"),
        ({"threshold": 1, "split_length": 0}, "split_length must be above 0"),
        ({"threshold": 1, "min_length": -1}, "min_length=-1 cannot be negative"),
        ({"threshold": 1, "accumulation": np.ones((2, 2)), "units": "meters"}, "units cannot"),
        (
            {"input_stream": np.eye(2), "direction": [[1, 16], [4, 4]], "outputs": "link"},
            "cycle",
        ),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ThalwegError, match=words):
        thalweg.streams(
            **{"direction": [[1, 1], [1, np.nan]], "input_format": "power2", **options}
        )
