"""`thalweg.stats` against plain sums over each zone's cells."""

import warnings
from unittest import mock

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference_zones as ref
import thalweg
import thalweg.xarray
from grassy import as_null
from squeeze import squeezed
from terrains import directions, scattered, sides, terrain, terrains
from thalweg import Flow, Geometry, ThalwegError
from thalweg.jobs import forcing
from thalweg.label.zones import tree
from thalweg.schedule import budget

networks = st.builds(directions, terrains(), st.booleans())
D8 = {"input_format": "power2", "nodata": -32768}
quietly = pytest.mark.filterwarnings("ignore:.*(has no (data|zone)|lacks data|never reaches)")
N = np.nan


def noise(shape, seed, null=0.3):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < null, np.nan, rng.integers(-40, 40, shape) / 4)


def zones_of(ways, kind):
    """Zones that each drain to one other at most, with numbers in no order."""
    if kind == "units":
        zones = thalweg.pfafstetter(ways, "unit", depth=2, **D8)["unit"]
    elif kind == "cells":
        zones = np.arange(ways.size, dtype=np.int32).reshape(ways.shape)
    else:
        stream = scattered(ways, 0.1)
        with warnings.catch_warnings(action="ignore"):
            made = thalweg.streams(direction=ways, input_stream=stream, **D8)
        zones = made["link" if kind == "links" else "catchment"]
    zones = as_null(zones)
    return zones * 7919 % 10007 * (10**11 if kind == "units" else 2) - 5000


kinds = st.sampled_from(["catchments", "units", "cells", "links"])


@quietly
@given(networks, sides, kinds, st.sampled_from([0, 0.3, 1]), st.booleans())
def test_every_column_is_the_plain_sum(ways, side, kind, null, in_degrees):
    zones = zones_of(ways, kind)
    geometry = Geometry(2, 1.5, north=80) if in_degrees else Geometry(3, 4)
    areas = thalweg.emflow(
        input_direction=np.zeros(ways.shape, int),
        outputs="accumulation",
        input_format="power2",
        units="meters",
        geometry=geometry,
    )["accumulation"]
    # Ours are rounded so that their sums are exact, which shows in a mean that nearly cancels.
    each = 1 + np.arange(ways.size).reshape(ways.shape)
    options = {"values": {"a": each}, "geometry": geometry, "input_format": "power2"}
    table = thalweg.stats(np.zeros(ways.shape, int), zones=each, **options)["table"]
    assert_allclose(table["area"], areas.ravel(), 1e-10)
    areas = table["area"].reshape(ways.shape)
    values = {"a": noise(ways.shape, 1, null), "b": noise(ways.shape, 2, 0) + 0.1}
    classes = {"c": np.floor(noise(ways.shape, 3, null) / 2)}
    steps = noise((7, *ways.shape), 4, null)
    with squeezed(side):
        found = thalweg.stats(
            ways,
            zones=zones,
            values=values,
            classes=classes,
            series=steps,
            geometry=geometry,
            **D8,
        )
    ref.assert_same(found["table"], ref.table(ways, zones, areas, values, classes), 1e-9)
    ref.assert_same(found["series_table"], ref.series_table(ways, zones, areas, steps), 1e-9)
    assert found["table"]["zone"].dtype == found["table"]["next_zone"].dtype == np.int64


@quietly
@given(networks, sides, st.integers(1, 6), st.sampled_from([0, 0.7]))
def test_any_zones_are_a_tree_or_are_refused(ways, side, size, null):
    row, col = np.indices(ways.shape)
    zones = np.where(
        np.isnan(noise(ways.shape, 5, null)), N, row // (3 * size) * 9 + col // (5 * size)
    )
    _, entered = ref.network(ways, zones)
    forked = sorted(zone for zone, others in entered.items() if len(others) > 1)

    def comes_back(zone):
        here = zone
        return any((here := min(entered.get(here, ()), default=None)) == zone for _ in entered)

    with squeezed(side):
        if forked:
            with pytest.raises(ThalwegError, match=f"Zone {forked[0]} of zones drains to two"):
                thalweg.stats(ways, zones=zones, **D8)
        elif any(map(comes_back, entered)):
            with pytest.raises(ThalwegError, match="comes back to it"):
                thalweg.stats(ways, zones=zones, **D8)
        else:
            ref.assert_same(
                thalweg.stats(ways, zones=zones, **D8)["table"], ref.table(ways, zones, 1)
            )


def east(zones, **options):
    """The table of one row, or of several, that flow east."""
    zones = np.atleast_2d(np.array(zones, float))
    return thalweg.stats(
        np.ones(zones.shape, int), zones=zones, input_format="power2", **options
    )


def test_a_river_by_hand():
    found = east(
        [4, 4, N, 0, 9, 9], values=[[1, 3, 50, N, 5, 7]], classes={"k": [[2, 2, 8, 3, N, 2]]}
    )
    assert list(found) == ["table"]
    expected = {
        "zone": [0, 4, 9],
        "next_zone": [9, 0, -1],
        "area": [1, 2, 2],
        "up_area": [3, 2, 5],
        "values_mean": [N, 2, 6],
        "values_min": [N, 1, 5],
        "values_max": [N, 3, 7],
        "values_cover": [0, 1, 1],
        "up_values_mean": [2, 2, 4],
        "up_values_min": [1, 1, 1],
        "up_values_max": [3, 3, 7],
        "up_values_cover": [2 / 3, 1, 4 / 5],
        "k_2": [0, 1, 1],
        "k_3": [1, 0, 0],
        "up_k_2": [2 / 3, 1, 3 / 4],
        "up_k_3": [1 / 3, 0, 1 / 4],
    }
    ref.assert_same(found["table"], expected)


def test_water_may_leave_a_zone_and_return_through_none():
    with warnings.catch_warnings(action="error"):
        assert_array_equal(east([1, N, 1, 2])["table"]["next_zone"], [2, -1])


@pytest.mark.parametrize(
    ("zones", "options", "reason"),
    [
        ([[1, 2], [1, 3]], {}, "Zone 1 of zones drains to two others, 2 and 3"),
        ([[0, 2], [0, 3]], {}, "if 0 means no zone, declare it"),
        ([1, 2, 1], {}, "water of zone 1 of zones comes back"),
        ([1, 2.5], {}, "zones has 2.5, but zones are whole numbers"),
        ([1, -1], {}, "has a zone -1"),
        ([1, 2], {"classes": [[1, 0.25]]}, "classes has the fraction 0.25"),
        ([1] * 600, {"classes": [range(600)]}, "over 500 classes"),
        ([1, 2], {"values": np.ones((3, 3))}, "cannot be laid on the terrain"),
        ([1, 2], {"values": np.ones((3, 1, 2))}, "has 3 steps"),
        ([1, 2], {"values": [np.ones((1, 2))] * 2}, "give them in a dict"),
        ([1, 2], {"values": {3: [[1, 2]]}}, "must be text, not 3"),
        (
            [1, 2],
            {"values": {"a": [[1, 2]], "A": [[1, 2]]}},
            "Two columns would be named A_mean",
        ),
        ([1, 2], {"values": {"a": [[1, 2]], "up_a": [[1, 2]]}}, "would be named up_a_mean"),
        ([1, 2], {"values": "rain.tif"}, "Flow.stats and the command take files"),
        ([1, 2], {"values": [["a", "b"]]}, "must hold real numbers"),
        ([1, 2], {"series": np.ones((2, 2, 1, 2))}, "a series has only steps, y and x"),
        ([1, 2], {"series": np.ones((0, 1, 2))}, "has no steps"),
        ([1, 2], {"series": []}, "has no steps"),
        ([1, 2], {"outputs": "series_table"}, "series_table needs series="),
    ],
)
@quietly
def test_what_is_refused(zones, options, reason):
    with pytest.raises(ThalwegError, match=reason):
        east(zones, **options)


@pytest.mark.parametrize(
    ("zones", "options", "warning"),
    [
        ([[1, 2], [1, 1]], {}, "Some water of zone 1 of zones never reaches its next_zone"),
        ([N, N], {"series": np.ones((2, 1, 2))}, "zones has no zone"),
        ([1, N], {"values": [[N, 1]]}, "values has no data in any zone"),
        ([1, N], {"classes": [[N, 1]]}, "classes has no data in any zone"),
        ([1, 2], {"series": np.full((2, 1, 2), N)}, "series has no data in any zone"),
        ([1, 2], {"series": [[[1, 1]], [[1, N]]]}, "1 of 2 steps, and covers 50% .* at step 2"),
        ([1, 2], {"series": np.full((2, 1, 2), -9999)}, "series has -9999; if that means no"),
        ([1, 2], {"values": [[1, -9999]]}, "values has -9999"),
        ([1, 2], {"series": np.ones((2, 1, 2)), "outputs": "table"}, "series= has no effect"),
    ],
)
def test_what_draws_a_warning(zones, options, warning):
    with pytest.warns(UserWarning, match=warning):
        east(zones, **options)


@pytest.mark.parametrize("side", [254, 3])
def test_a_warning_is_not_repeated_for_each_step(side):
    with squeezed(side), pytest.warns(UserWarning, match="-9999") as caught:
        east(np.ones((9, 9)), series=np.full((40, 9, 9), -9999))
    assert sum("-9999" in str(one.message) for one in caught) == 1


def test_infinity_is_null():
    with pytest.warns(UserWarning) as caught:
        found = east([1, 1], values=[[np.inf, 2]], series=[[[np.inf, 3]], [[4, -np.inf]]])
    assert sum("Infinity is read as NULL" in str(one.message) for one in caught) == 2
    assert found["table"]["values_mean"] == 2
    assert_array_equal(found["series_table"]["value"], [3, 4])


@pytest.mark.parametrize("zones", [[1, 1], [1, 2], [1, N], [N, N]])
def test_a_cycle_of_cells_is_named_whatever_the_zones(zones):
    ways = [[1, 1, 1, 16, 16, 16]]  # It lies across the border of two tiles.
    with squeezed(3), pytest.raises(ThalwegError, match=r"cycle at row 0, column [23]"):
        thalweg.stats(ways, zones=[np.repeat(zones, 3)], input_format="power2")


def test_too_many_zones_into_one_are_refused(monkeypatch):
    monkeypatch.setattr(tree, "MOST_DONORS", 2)
    with pytest.raises(ThalwegError, match="Over 2 zones of zones drain straight into one"):
        east([[1, 9], [2, 9], [3, 9]])


def test_the_mean_of_equal_values_is_that_value():
    found = east(
        np.ones((9, 70)), values=np.full((9, 70), 0.1), geometry=Geometry(1, 1, north=60)
    )
    assert found["table"]["values_mean"] == 0.1
    assert found["table"]["values_cover"] == 1


def test_a_deep_chain_of_zones_takes_linear_time():
    count = 300_000
    zones = np.random.default_rng(0).permutation(count)
    table = east(zones, values=[np.arange(count)], memory=70)["table"]
    assert_array_equal(table["up_area"][zones], 1 + np.arange(count))
    assert_array_equal(table["up_values_mean"][zones], np.arange(count) / 2)
    assert_array_equal(table["next_zone"][zones[:-1]], zones[1:])


def test_the_same_bits_at_any_budget_and_the_areas_of_streams(monkeypatch):
    z = terrain(2, 600, 700, "hills", "seas")
    geometry = Geometry(0.01, 0.01, north=50)
    rng = np.random.default_rng(0)
    given = {"values": z / 3, "classes": np.floor(z), "series": rng.random((5, *z.shape))}

    def tables(**resources):
        with Flow.from_elevation(z, geometry=geometry, **resources) as flow:
            streams = flow.streams(threshold=15)
            return streams.table, flow.stats(streams.catchment, **given)

    links, found = tables(nprocs=1, memory=2000)
    assert len(links["stream"]) > 3000
    for theirs, ours in {"stream": "zone", "next_stream": "next_zone"}.items():
        assert_array_equal(found["table"][ours], links[theirs])
    for name in ("area", "up_area"):
        assert_array_equal(found["table"][name], links[name])
    monkeypatch.setattr(budget, "plan", lambda *_: budget.Budget(3, 300_000))
    again = tables()[1]
    for name, table in found.items():
        assert {n: c.tobytes() for n, c in again[name].items()} == {
            n: c.tobytes() for n, c in table.items()
        }


def test_a_flow_works_on_after_an_error_deep_inside(monkeypatch):
    with Flow.from_direction(np.ones((9, 9), int), input_format="power2") as flow:
        given = {"zones": np.ones((9, 9)), "series": np.ones((3, 9, 9))}
        room = flow._drainage.work.store.capacity
        with monkeypatch.context() as patched:
            patched.setattr(forcing, "_means", mock.Mock(side_effect=KeyboardInterrupt))
            with pytest.raises(KeyboardInterrupt) as caught:
                flow.stats(**given)
        assert caught.traceback  # It keeps the frames alive, as a notebook does.
        assert flow._drainage.work.store.capacity == room
        assert flow.stats(**given)["series_table"]["value"].tolist() == [1, 1, 1]


def test_a_flow_takes_its_own_rasters_and_xarray_has_a_method():
    z = xarray.DataArray(
        terrain(1, 30, 40), {"y": np.arange(30.0), "x": np.arange(40.0)}, name="z"
    )
    with Flow.from_elevation(z) as flow:
        zones = flow.streams(threshold=20).catchment
        table = flow.stats(
            zones, values={"z": flow.read(z)}, classes={"high": flow.read(z) > 0}
        )["table"]
        ways, zones = flow.direction.to_xarray(), zones.to_xarray()
        with pytest.raises(ThalwegError, match="but no Raster"):
            flow.stats(zones, series=flow.elevation)
    dataset = ways.thalweg.stats(zones=zones, values=[z], classes={"high": z > 0})
    assert "up_high_1" in table
    for name, column in table.items():
        assert_allclose(dataset[f"table_{name}"], column, 1e-14)
