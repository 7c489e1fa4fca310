"""thalweg.pfafstetter against the recursive definition."""

import itertools
from collections import Counter
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import reference as ref
import thalweg
from grassy import as_null
from reference_codes import Forest, grids
from squeeze import squeezed
from terrains import directions, scattered, sides, terrain, terrains
from thalweg import Geometry, ThalwegError, is_downstream, is_upstream
from thalweg.grid import nesting
from thalweg.label.pfafstetter import basins
from tools.samples import jacksboro

depths = st.sampled_from([1, 2, 3, 6, 9, 10, 15])
thresholds = st.sampled_from([None, None, 2, 7.5])


def coded(ways, outputs=("output", "basin"), **options):
    found = thalweg.pfafstetter(ways, outputs, input_format="power2", **options)
    return {name: v if name == "table" else as_null(v) for name, v in found.items()}


def check(found, labels, depth):
    basin, output = grids(labels, found["output"].shape, depth)
    assert_array_equal(found["output"], output)
    assert_array_equal(found.get("basin", basin), basin)


def one_basin(z):
    """Directions that all lead to the middle."""
    z = np.pad(z, 1, constant_values=1e9)
    sink = np.zeros(z.shape)
    sink[z.shape[0] // 2, z.shape[1] // 2] = 1
    found = thalweg.pflood(z, "direction", format="power2", depression=sink)
    return found["direction"][1:-1, 1:-1]


def networks():
    return st.one_of(
        st.builds(directions, terrains(), st.booleans()), terrains().map(one_basin)
    )


@given(networks(), sides, depths, thresholds, st.booleans())
def test_codes_follow_the_definition(ways, side, depth, threshold, numbered):
    with squeezed(side):
        outputs = ["output", "basin"][: 1 + numbered]
        found = coded(ways, outputs, depth=depth, threshold=threshold)
    check(found, Forest(ways, threshold=threshold or 0).label(depth), depth)


@pytest.mark.parametrize(("side", "cache"), [(254, 10**8), (40, 50_000)])
def test_a_real_dem_at_every_depth(side, cache):
    z = jacksboro()[:120, :150]
    ways = directions(z, rough=False)
    full = Forest(ways).label(0)
    coarser = None
    for depth in range(1, 16):
        with squeezed(side, cache):
            found = coded(ways, depth=depth)
        check(found, {cell: (n, code[:depth]) for cell, (n, code) in full.items()}, depth)
        assert coarser is None or (found["output"] // 10 == coarser).all()
        coarser = found["output"]
    assert_array_equal(thalweg.pfafstetter(elevation=z, depth=15)["output"], coarser)


def test_groups_of_tiles_spare_the_search_most_items():
    ways, searched, paint = directions(jacksboro()[:240, :240], rough=False), [], basins._paint

    def counting(work, coded, lists, *options):
        searched.append(sum(lists.sizes))
        paint(work, coded, lists, *options)

    found = []
    for few in (3, 10**6):
        with (
            squeezed(10, 10**8),
            mock.patch.multiple(nesting, SIDE=8, FEW=few),
            mock.patch.object(basins, "_paint", counting),
        ):
            found.append(coded(ways, ["output", "basin"], depth=7))
    assert searched[0] < searched[1] / 3
    for name, cells in found[0].items():
        assert_array_equal(cells, found[1][name])


@given(networks(), sides, st.sampled_from([0, 0, 2, 4]), thresholds)
def test_the_table(ways, side, depth, threshold):
    with squeezed(side):
        options = {"depth": depth, "threshold": threshold, "geometry": Geometry(2, 5)}
        found = coded(ways, ["output", "basin", "unit", "table"], **options)
    forest = Forest(ways, threshold=threshold or 0)
    labels, table = forest.label(depth), found["table"]
    units = sorted(set(labels.values()))
    number = {unit: n for n, unit in enumerate(units, 1)}
    assert table["unit"].tolist() == list(number.values())
    assert table["basin"].tolist() == [basin for basin, _ in units]
    assert table["code"].tolist() == [code.ljust(max(1, depth), "0") for _, code in units]
    assert np.isnan(found["unit"]).sum() == ways.size - len(labels)
    assert all(found["unit"][cell] == number[unit] for cell, unit in labels.items())
    if depth:
        check(found, labels, depth)
    else:
        assert_array_equal(found["output"], found["unit"])
    own, through, below = Counter(labels.values()), Counter(), {}
    for cell, unit in labels.items():
        passed = list(dict.fromkeys([unit, *(labels[c] for c in forest.path(cell))]))
        through.update(passed)
        assert below.setdefault(unit, passed[1:2]) == passed[1:2]
    assert table["area"].tolist() == [10 * own[unit] for unit in units]
    assert table["upstream_area"].tolist() == [10 * through[unit] for unit in units]
    assert table["downstream"].tolist() == [sum(map(number.get, below[u])) for u in units]
    for unit, *outlet in zip(units, table["row"], table["column"], strict=True):
        assert labels[tuple(outlet)] == unit
        assert unit not in (labels[c] for c in forest.path(tuple(outlet)))


@given(terrains(20).map(one_basin), st.sampled_from([0, 1, 2, 3]))
def test_upstream_on_codes_agrees_with_the_paths(ways, depth):
    forest = Forest(ways)
    labels = forest.label(depth)
    passes = {(labels[a], labels[b]) for a in labels for b in forest.path(a)}
    table = coded(ways, "table", depth=depth)["table"]
    for a, b in list(itertools.permutations(sorted(set(labels.values())), 2))[::37][:60]:
        if a[0] == b[0]:
            assert is_upstream(a[1], b[1], table=table, basin=a[0]) == ((a, b) in passes)
    # Between tributaries of one confluence lies no river, which codes cannot show.
    rivers = {b for a, b in passes if a != b}
    for a, b in itertools.permutations(set(labels.values()), 2):
        if a[0] == b[0] and (b in rivers or b[1][-1] in "2468" or not depth):
            assert is_upstream(a[1], b[1]) == is_downstream(b[1], a[1]) == ((a, b) in passes)


def test_nothing_passes_an_interbasin_without_a_river():
    ways = np.array([[0, 4, 0], [0, 4, 0], [1, 4, 16], [1, 0, 16]])
    ways[:2, ::2] = -1
    found = coded(np.ma.masked_less(ways, 0), ["output", "table"], depth=1)
    assert found["output"][2].tolist() == [8, 5, 6]
    assert is_upstream(4, 1, table=found["table"])
    assert is_downstream(5, 9, table=found["table"])
    with pytest.raises(ThalwegError, match="No basin of the table has both 11 and 1"):
        is_upstream(11, 1, table=found["table"])
    # Unit 3 is a small tributary between two larger ones of the same cell.
    table = {
        "cat": [1, 2, 3, 4, 5],
        "basin": [1] * 5,
        "code": "12345",
        "downstream": [0, 1, 1, 1, 1],
    }
    assert is_upstream(5, 3)
    assert not is_upstream(5, 3, table=table)


@pytest.mark.parametrize(
    ("run", "what"),
    [
        (lambda z: thalweg.terraflow(z, "swatershed"), "sinks"),
        (lambda z: thalweg.pflood(z, "watershed"), "outlets"),
        (lambda z: thalweg.pfafstetter(elevation=z), "basins"),
    ],
)
def test_too_many_labels_are_refused(run, what, monkeypatch):
    monkeypatch.setattr("thalweg.grid.limit.MOST_LABELS", 5)
    with pytest.raises(ThalwegError, match=f"more than 5 {what} to number"):
        run(terrain(1, 20, 20, "noise"))


def test_codes_as_numbers_of_any_level():
    assert is_upstream(846000, 830000)
    assert is_upstream(8.46e14, "8413")
    assert not is_upstream(846, 842)
    assert not is_upstream(846, 84)
    assert not is_upstream(846, 846)
    assert is_upstream(5, 3)
    assert not is_upstream(5, 3, coast=True)
    assert is_upstream(345, 343, coast=True)
    for bad in (-1, 1.5, 102, "x", np.nan):
        with pytest.raises(ThalwegError, match="not a Pfafstetter code"):
            is_upstream(bad, 1)


@given(networks(), sides, depths)
def test_areas_from_any_map(ways, side, depth):
    given = np.random.default_rng(3).integers(-4, 5, ways.shape)
    with squeezed(side):
        found = coded(ways, accumulation=given, depth=depth, threshold=1)
    check(found, Forest(ways, area=abs(given), threshold=1).label(depth), depth)


def test_true_area_decides_in_latitude_and_longitude():
    ways = np.array([[4], [4], [4], [0], [64], [64]])
    assert coded(ways, depth=1)["output"].ravel().tolist() == [3, 3, 3, 1, 2, 2]
    found = coded(ways, ["output", "table"], depth=1, geometry=Geometry(1, 1, north=90))
    assert found["output"].ravel().tolist() == [2, 2, 2, 1, 3, 3]
    flow = thalweg.emflow(
        input_direction=ways, units="meters", geometry=Geometry(1, 1, north=90)
    )
    assert_allclose(found["table"]["upstream_area"][0], flow["accumulation"][3, 0], rtol=1e-12)


@pytest.mark.filterwarnings("ignore:Outlets on one cell")
@given(networks(), sides, st.sampled_from([0, 1.2, 4]))
def test_chosen_outlets_are_snapped(ways, side, snap):
    points = np.argwhere(scattered(ways, 0.01) & (ways >= 0)).tolist()
    points = points or np.argwhere(ways >= 0)[:1].tolist()
    if not points:
        return
    with squeezed(side):
        found = coded(ways, outlets=points, snap=snap, depth=4)
    area = Forest(ways).area
    moved = {
        min(
            (-area[cell], far, cell)
            for cell in area
            if (far := (cell[0] - r) ** 2 + (cell[1] - c) ** 2) <= snap**2
        )[2]
        for r, c in points
    }
    check(found, Forest(ways, sinks=moved).label(4, roots=moved), 4)


def test_100000_outlets_at_depth_15():
    z = terrain(0, 700, 700, "noise")
    ways = one_basin(z)
    points = np.argwhere(scattered(z, 0.25))[:100_000]
    found = coded(ways, outlets=points, depth=15)
    assert np.nanmax(found["basin"]) == len(points) == 100_000
    assert len(set(found["basin"][tuple(points.T)])) == len(points)
    assert 0 <= np.nanmin(found["output"]) < np.nanmax(found["output"]) < 10**15
    assert_array_equal(found["output"] // 10**6, coded(ways, outlets=points, depth=9)["output"])


def coasts_of(forest):
    """Each land mass's first cell, and its outlets into the sea around it."""
    for mass in ref.patches(set(forest.ways)):
        land = np.zeros(forest.directions.shape, bool)
        land[tuple(np.transpose(mass))] = True
        sea = ndimage.label(~np.pad(land, 1), ref.EIGHT)[0]
        outlets = []
        for cell in set(forest.roots) & set(mass):
            if code := int(forest.directions[cell]):
                row, col = ref.moved(cell, code.bit_length() - 1)
                outlets += [cell] * int(sea[row + 1, col + 1] == sea[0, 0])
        yield mass[0], outlets


@given(terrains(), sides, st.booleans(), st.sampled_from(["barrier", "outlet"]))
def test_a_coast_takes_every_outlet_of_its_land_mass_once(z, side, has_sinks, holes):
    options = {"holes": holes, "depression": scattered(z) if has_sinks else None}
    ways = thalweg.pflood(z, "direction", format="power2", **options)["direction"]
    with squeezed(side):
        found = coded(ways, ["basin", "table", "unit"], coast=True, depth=0)
    forest, table = Forest(ways), found["table"]
    # Whatever their order along the coast, the rest must follow from it.
    coasts = [
        (first, sorted(outlets, key=found["unit"].__getitem__))
        for first, outlets in coasts_of(forest)
    ]
    labels = forest.label(0, coasts=coasts)
    for cell, (basin, code) in labels.items():
        assert found["basin"][cell] == basin
        assert table["code"][int(found["unit"][cell]) - 1] == (code or "0")


@pytest.mark.parametrize("side", [3, 254])
def test_a_coast_runs_clockwise_and_into_lagoons(side):
    picture = ["#####", "#.#.#", "##.#.", "#####"]
    outlets = [
        ((0, 0), ref.N), ((0, 1), ref.NE), ((0, 2), ref.N), ((0, 4), ref.NW), ((1, 4), ref.E),
        ((0, 3), ref.S), ((1, 2), ref.E), ((1, 0), ref.E), ((2, 1), ref.N), ((3, 2), ref.N),
        ((2, 3), ref.E), ((3, 4), ref.N), ((3, 3), ref.S), ((3, 1), ref.SW), ((3, 0), ref.W),
        ((2, 0), ref.W),
    ]  # fmt: skip
    ways = np.full((4, 5), -32768, np.int16)
    for cell, k in outlets:
        ways[cell] = 1 << k
    assert (ways < 0).tolist() == [[c == "." for c in row] for row in picture]
    with squeezed(side):
        units = coded(ways, "unit", coast=True, depth=0)["unit"]
    assert [units[cell] for cell, _ in outlets] == list(range(1, 17))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"depth": 16}, "depth=16 must be from 0 to 15"),
        ({"outlets": [(0, 9)]}, "row 0, column 9 is outside the region"),
        ({"outlets": [(0, 0)]}, "row 0, column 0 is on NULL"),
        ({"outlets": [(0, 1)], "coast": True}, "outlets cannot be chosen"),
        ({"snap": 3}, "snap has no effect"),
        ({"threshold": -1}, "cannot be negative"),
        ({"elevation": [[1, 2, 3]]}, "either elevation or direction"),
    ],
)
def test_bad_options(options, reason):
    with pytest.raises(ThalwegError, match=reason):
        coded(np.array([[np.nan, 1, 1]]), **options)
