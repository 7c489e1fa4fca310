"""Basins, longest paths and snapping, against plain code and pyflwdir."""

import math

import numpy as np
import pyflwdir
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from grassy import as_null
from reference_streams import Flow
from squeeze import squeezed
from terrains import directions, sides, terrain, terrains
from thalweg import Geometry, ThalwegError
from thalweg.jobs.modules.basins import Basins
from tools.samples import jacksboro

ALL = list(Basins.offered())


def found_on(z, d, side, outputs=ALL, **options):
    with squeezed(side):
        return thalweg.basins(
            z, outputs, direction=d, input_format="power2", geometry=Geometry(3, 4), **options
        )


def longest_paths(flow):
    """For each cell, its longest path from the source down; the first donor wins a tie."""
    paths = {}
    for cell in sorted(flow.cells, key=flow.count.get):
        offers = ([*paths[donor], cell] for donor in flow.above[cell])
        paths[cell] = max(offers, key=flow.length, default=[cell])
    return paths


def check(found, flow, z, numbers, whole=False):
    """`numbers` has the number of each outlet that gets a basin, by its cell."""
    paths = {c: path for c in flow.cells if (path := flow.path(c, numbers))[-1] in numbers}
    longest, table = longest_paths(flow), found["table"]
    assert_array_equal(
        as_null(found["basin"]), flow.grid({c: numbers[p[-1]] for c, p in paths.items()})
    )
    for name, measured in (("downstream_length", paths), ("upstream_length", longest)):
        assert_allclose(
            found[name], flow.grid({c: flow.length(p) for c, p in measured.items()})
        )
    edge = {
        c
        for c in flow.cells
        if any((c[0] + i - 1, c[1] + j - 1) not in flow.below for i, j in np.ndindex(3, 3))
    }
    doubtful = {passed for cell in edge for passed in flow.path(cell)}
    shapes = {
        n: shapely.from_wkb(found[n]["geometry"]) for n in ("vector", "snapped", "longest")
    }
    for cell, number in numbers.items():
        path = longest[cell]
        along = [flow.length(path[: i + 1]) for i in range(len(path))]
        upper, lower = np.interp(
            [0.15 * along[-1], 0.9 * along[-1]], along, [z[c] for c in path]
        )
        centres = [(3 * (c + 0.5), 4 * (len(z) - r - 0.5)) for r, c in path]
        expected = {
            "cat": number,
            "downstream": numbers[paths[flow.below[cell]][-1]]
            if flow.below[cell] in paths
            else 0,
            "east": centres[-1][0],
            "north": centres[-1][1],
            "area": 12 * sum(p[-1] == cell for p in paths.values()),
            "up_area": 12 * flow.count[cell],
            "longest": along[-1],
            "slope_10_85": (upper - lower) / (0.75 * along[-1]) if along[-1] else np.nan,
            "incomplete": int(cell in doubtful),
        }
        row = {name: table[name][number - 1] for name in expected}
        assert row == pytest.approx(expected, nan_ok=True, abs=1e-9)
        assert list(shapes["longest"][number - 1].coords) == flow.vertices(path)
        assert shapes["snapped"][number - 1].coords[0] == centres[-1]
        assert shapes["vector"][number - 1].area == expected["up_area" if whole else "area"]
    for index in set(range(len(table["cat"]))) - {n - 1 for n in numbers.values()}:
        assert [shape[index] for shape in shapes.values()] == [None] * 3
        assert np.isnan(
            [table[name][index] for name in ("moved", "area", "up_area", "longest")]
        ).all()


@given(terrains(24), sides, st.booleans())
def test_without_points_every_end_is_an_outlet(z, side, rough):
    flow = Flow(d := directions(z, rough), 3, 4)
    ends = sorted((c for c in flow.cells if not flow.below[c]), key=lambda c: -flow.count[c])
    check(found_on(z, d, side), flow, z, {cell: n for n, cell in enumerate(ends, 1)})


def snapped(flow, point, rule, snap, area):
    """The status of a point, and its cell."""
    y, x = point[0] + 0.5, point[1] + 0.5
    if not (0 <= y <= flow.shape[0] and 0 <= x <= flow.shape[1]):
        return "outside" if y == y else "no coordinates", None
    far = {c: ((c[0] + 0.5 - y) * 4) ** 2 + ((c[1] + 0.5 - x) * 3) ** 2 for c in flow.cells}
    near = {c: flow.count[c] for c in far if far[c] <= snap**2 or c == (int(y), int(x))}
    scores = {
        "largest": {c: -n for c, n in near.items()},
        "stream": {c: 0 for c, n in near.items() if n > 5},
        "area": {c: abs(math.log(n / area)) for c, n in near.items() if area > 0},
    }[rule]
    if not scores:
        return "no match" if near else "null", None
    return "ok", min(scores, key=lambda c: (scores[c], far[c], c))


@pytest.mark.filterwarnings("ignore:.*outlets")
@given(
    terrains(24),
    sides,
    st.booleans(),
    st.sampled_from(["none", "largest", "stream", "area"]),
    st.booleans(),
)
def test_good_and_bad_points(z, side, rough, rule, whole):
    flow, rng = Flow(d := directions(z, rough), 3, 4), np.random.default_rng(z.size)
    points = np.r_[
        rng.integers(-8, 4 * np.array(z.shape) + 2, (25, 2)) / 4 + 0.125, [[np.nan, 0]]
    ]
    areas, snap = rng.uniform(-2, 30, len(points)), 0 if rule == "none" else 9
    rule = rule.replace("none", "largest")
    numbers, statuses = {}, []
    for number, (point, area) in enumerate(zip(points, areas, strict=True), 1):
        status, cell = snapped(flow, point, rule, snap, area)
        statuses.append(
            "duplicate" if cell and numbers.setdefault(cell, number) != number else status
        )
    table = {"row": points[:, 0], "column": points[:, 1], "km2": areas * 12e-6}
    options = {"outlets": table, "snap": snap, "snap_to": rule, "whole": whole}
    options |= {"stream": {"threshold": 5}, "area": {"area_column": "km2"}}.get(rule, {})
    if not numbers:
        with pytest.raises(ThalwegError, match="No outlet is"):
            found_on(z, d, side, **options)
        return
    check(found := found_on(z, d, side, **options), flow, z, numbers, whole)
    assert found["table"]["status"].tolist() == statuses
    for cell, number in numbers.items():
        assert found["table"]["moved"][number - 1] == pytest.approx(
            math.hypot(*(cell - points[number - 1]) * [4, 3])
        )


def test_a_gauge_on_a_tributary_beside_a_large_river():
    d = np.full((60, 9), 1)
    d[:, -1] = 4
    gauge = {"row": [50, 50], "column": [7, 7], "name": ["02085070", "=A1"], "km2": [0.08, 4.5]}
    options = {
        "direction": d,
        "input_format": "power2",
        "geometry": Geometry(100, 100),
        "outlets": gauge,
        "snap": 150,
    }
    table = thalweg.basins(snap_to="area", area_column="km2", id_column="name", **options)[
        "table"
    ]
    assert table["up_area"].tolist() == [8e4, 450e4]
    assert table["id"].tolist() == gauge["name"]
    with pytest.warns(UserWarning, match="1 of 2 outlets get no basin: 1 on another's cell"):
        assert thalweg.basins(**options)["table"]["up_area"][0] == 468e4
    gauge["km2"] = [0.08, 4500]
    with pytest.warns(UserWarning, match="At 1 of 2 outlets the upstream area differs"):
        thalweg.basins(snap_to="area", area_column="km2", **options)


def test_against_pyflwdir_and_pfafstetter():
    d = thalweg.terraflow(jacksboro(), "direction", sfd=True)["direction"]
    theirs = pyflwdir.from_array(d.astype(np.uint8), "d8")
    cells = np.random.default_rng(0).choice(
        np.flatnonzero(theirs.upstream_area() > 300), 200, False
    )
    found = thalweg.basins(direction=d, outlets=np.column_stack(np.divmod(cells, d.shape[1])))
    assert_array_equal(found["basin"].clip(0), theirs.basins(idxs=cells))
    assert_array_equal(found["table"]["up_area"], theirs.upstream_area().flat[cells])
    assert np.count_nonzero(found["table"]["downstream"]) > 100
    assert_array_equal(thalweg.basins(direction=d)["basin"], thalweg.pfafstetter(d)["basin"])


def test_snap_is_in_metres_in_degrees_too():
    """At 60 N these cells are 558 m wide."""
    options = {
        "direction": np.ones((1, 9)),
        "input_format": "power2",
        "geometry": Geometry(0.01, 0.01, 60.005),
    }
    table = thalweg.basins(coordinates=[(0.015, 60)], snap=1200, **options)["table"]
    assert (table["east"], table["moved"]) == pytest.approx((0.035, 1116), rel=1e-5)
    with pytest.warns(UserWarning, match="snap=0.02 is in meters"):
        thalweg.basins(coordinates=[(0.015, 60)], snap=0.02, **options)
    with pytest.raises(ThalwegError, match="swapped"):
        thalweg.basins(coordinates=[(60, 0.015)], **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"outlets": None, "snap": 2}, "snap has no effect"),
        ({"snap_to": "stream", "threshold": 2}, "needs the distance snap"),
        ({"snap_to": "stream", "snap": 2}, "needs threshold"),
        ({"snap_to": "area", "snap": 2}, "needs area_column"),
        ({"threshold": 2}, "threshold has no effect"),
        ({"id_column": "name"}, "no column name"),
        (
            {"outlets": {"row": [1], "column": [1]}, "id_column": "name"},
            "no column name, only row, column",
        ),
        ({"outlets": {"lat": [1]}}, "needs the columns"),
        ({"outlets": []}, "no points"),
        ({"outlets": [(99, 99)]}, "No outlet is inside the region"),
        ({"whole": True}, "only in vector"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ThalwegError, match=words):
        thalweg.basins(terrain(0, 9, 9), **{"outlets": [(1, 1)], **options})
