"""Walls, burns, breaches and kept sinks, against plain statements of the rules."""

import heapq
import itertools
import re
from unittest import mock

import numpy as np
import pytest
import shapely
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference as ref
import thalweg
from grassy import as_null
from squeeze import squeezed
from terrains import NULLS, scattered, sides, terrain, terrains
from thalweg import Geometry, ThalwegError
from thalweg.earthwork import breach, solving
from thalweg.grid import strokes
from thalweg.native.kernel import KernelStopped
from valley import CELLS, valley

ALL = ["output", "change", "sinks", "table"]
lengths, depths = st.sampled_from([4, 9.5, 15, 60]), st.sampled_from([None, 0, 0.7, 2])


def conditioned(z, side=254, outputs=ALL, **options):
    with squeezed(side):
        return thalweg.condition(z, outputs, geometry=Geometry(3, 4), **options)


def cheapest_way(h, ends, pit, is_pit, length, depth, uphill):
    """Every path in order of cost, but for those that a shorter and cheaper one beats.

    A raised spike is as high as a neighbour, so two paths can tie in cost and length.
    Of those, the one that was found first counts.
    """
    level, shortest, arrivals = h[pit[0]], {}, itertools.count()
    heap = sorted((0, 0, cell, cell, 0, [cell]) for cell in pit)
    while heap:
        cost, far, start, cell, _, path = heapq.heappop(heap)
        is_level_end = h[cell] == level and cell not in is_pit
        if h[cell] < level or is_level_end or (uphill and cell in ends):
            return path
        if cell not in ends and far < shortest.get(cell, np.inf):
            shortest[cell] = far
            for k, other in ref.around(cell):
                further = far + ref.distance(k, 3, 4)
                if other in h and further <= length and h[other] - level <= depth:
                    order = cost + max(0, h[other] - level), further, start, other
                    heapq.heappush(heap, (*order, next(arrivals), [*path, other]))
    return []


def breached(z, ends, length, depth):
    def beside(heights, cell):
        return [other for _, other in ref.around(cell) if other in heights]

    given_ = ref.data_cells(z)
    h = {
        c: v if c in ends else max(v, min((given_[n] for n in beside(given_, c)), default=v))
        for c, v in given_.items()
    }
    low = {c for c in h if c not in ends and all(h[n] >= h[c] for n in beside(h, c))}
    pits = [
        p
        for p in ref.patches(low)
        if all(n in low or h[n] > h[c] for c in p for n in beside(h, c))
    ]
    cut, is_pit = z.copy(), set().union(*pits)
    for cell, height in h.items():
        cut[cell] = height
    for pit in pits:
        ways = (cheapest_way(h, ends, pit, is_pit, length, depth, up) for up in (False, True))
        for cell in next(filter(None, ways), []):
            cut[cell] = min(cut[cell], h[pit[0]])
    return cut


@given(
    st.integers(0, 999),
    st.sampled_from(["noise", "hills"]),
    st.sampled_from(NULLS),
    sides,
    lengths,
    depths,
)
@example(13, "noise", "none", 3, 60, None)
def test_each_pit_takes_the_way_of_least_earth(seed, kind, nulls, side, length, depth):
    z = terrain(seed, 17, 18, kind, nulls)
    ends = ref.outlets(z, sinks=(sinks := scattered(z, 0.005)))
    found = conditioned(z, side, max_length=length, max_depth=depth, depression=sinks)
    assert_array_equal(
        found["output"],
        ref.fill(breached(z, ends, length, np.inf if depth is None else depth), ends),
    )


@pytest.mark.parametrize("length", [44, 52, 58, 64, 80])
@pytest.mark.parametrize("side", [19, 254])
def test_a_bowl_whose_way_out_is_near_the_limit(length, side):
    """The search is long enough to ask whether any end is in reach, and how far it is."""
    rows, cols = np.mgrid[:42, :50]
    z = np.hypot(4 * (rows - 20), 3 * (cols - 24))
    z += 2 * np.random.default_rng(length).random(z.shape) * (z > 6)
    z[[7, 8], [30, 30]], z[[33, 34], [12, 12]] = -5, -7
    ends = ref.outlets(z)
    expected = ref.fill(breached(z, ends, length, np.inf), ends)
    assert_array_equal(conditioned(z, side, max_length=length)["output"], expected)


@given(
    terrains(), sides, lengths, depths, st.sampled_from([None, 0.5]), st.sampled_from([1, 2])
)
def test_properties_on_any_terrain(z, side, length, depth, keep, nprocs):
    options = {"max_length": length, "max_depth": depth, "keep_depth": keep}
    found = conditioned(z, side, nprocs=nprocs, **options)
    output, sinks = found["output"], found["sinks"] > 0
    assert_array_equal(output, ref.fill(output, ref.outlets(z, sinks=sinks)))
    assert_allclose(found["change"], output - z, atol=1e-5)
    assert not (z - output > (np.inf if depth is None else depth)).any()
    assert_array_equal(conditioned(z, **options)["output"], output)
    assert_array_equal(conditioned(output, side, depression=sinks, **options)["output"], output)


@pytest.mark.parametrize("side", [3, 7, 254])
def test_a_flat_pit_gets_one_trench_and_a_spike_none(side):
    z = np.full((15, 21), 9.0)
    z[2:10, 2:17], z[12, 10] = 2, -50
    z[5, 17:] = 3, 4, 3, 1
    change = conditioned(z, side, max_length=12)["change"]
    assert {tuple(c): change[tuple(c)] for c in np.argwhere(change)} == {
        (5, 17): -1,
        (5, 18): -2,
        (5, 19): -1,
        (12, 10): 59,
    }
    assert conditioned(z, side, max_length=11.9)["change"].min() == -7
    assert conditioned(z, side, max_length=11.9, max_depth=6)["change"].min() == 0


@given(terrains(), sides, lengths, depths, st.booleans())
def test_a_guide_changes_no_path(z, side, length, depth, on_globe):
    size = Geometry(3e-5, 4e-5, north=70) if on_globe else Geometry(3, 4)
    found = []
    for patience in (-1, 10**6):
        with squeezed(side), mock.patch.object(breach, "_PATIENCE", patience):
            options = {"max_length": length, "max_depth": depth, "geometry": size}
            found.append(thalweg.condition(z, no_fill=True, **options)["output"])
    assert_array_equal(*found)


def test_a_breach_runs_upstream_only_if_nothing_else_can():
    z = valley()
    z[:, 9:14] = np.maximum(z[:, 9:14], 104)
    for length, cut in ((100, [92] * 6), (55, [92] + [104] * 5)):
        output = thalweg.condition(z, max_length=length, no_fill=True, **CELLS)["output"]
        assert output[5, 8:14].tolist() == [
            height + 1 if height == 92 else 104 for height in cut
        ]
    output = thalweg.condition(z, max_length=100, **CELLS)["output"]
    assert (thalweg.basins(output, outlets=[(5, 20)], **CELLS)["basin"][:, :9] == 1).all()
    z[:, 9:18] = np.maximum(z[:, 9:18], 104)
    assert thalweg.condition(z, max_length=90, **CELLS)["output"][5, 0] == 93


def test_a_long_search_unwinds_when_the_run_is_stopped():
    def stopping(*limits):
        limits[-1][0] = 1
        return solving.Limits(*limits)

    with mock.patch.object(breach, "Limits", stopping), pytest.raises(KernelStopped):
        thalweg.condition(terrain(1, 20, 20, "steps"), max_length=9)


def test_a_search_that_runs_out_of_room_still_breaches():
    z = terrain(3, 40, 40, "noise") / 9 + np.hypot(*(np.indices((40, 40)) - 20)) / 9
    z[20, 20:22] = -1
    roomy = conditioned(z, max_length=200)["change"]
    with mock.patch.multiple(breach, _PATHS=1, _LEAST_PATHS=1, _CUTS=1):
        tight = conditioned(z, max_length=200)["change"]
    assert tight[20, 20] == 0
    assert abs(tight).sum() == pytest.approx(abs(roomy).sum(), rel=0.05)


@given(
    terrains(),
    sides,
    st.sampled_from([None, 0, 0.4, 1]),
    st.sampled_from([None, 30]),
    st.sampled_from([0, 15.1]),
)
def test_kept_sinks_and_those_nested_in_them(z, side, depth, area, volume):
    ends, rows, outer = ref.outlets(z), [], {}
    while True:
        filled, new = ref.fill(z, ends), []
        for patch in ref.patches(
            {cell for cell in ref.data_cells(z) if filled[cell] > z[cell]}
        ):
            lowest, spill = min(patch, key=lambda cell: (z[cell], cell)), filled[patch[0]]
            sizes = spill - z[lowest], 12 * len(patch), sum(12 * (spill - z[c]) for c in patch)
            if sizes[0] >= (depth or 0) and sizes[1] >= (area or 0) and sizes[2] >= volume:
                new.append((lowest, patch, spill, sizes))
        if not new:
            break
        for (r, c), patch, spill, sizes in sorted(new):
            place = 3 * (c + 0.5), 4 * (len(z) - r - 0.5)
            rows.append((len(rows) + 1, outer.get((r, c), 0), *place, z[r, c], spill, *sizes))
            outer |= dict.fromkeys(patch, len(rows))
            ends[r, c] = -len(rows)
    found = conditioned(z, side, keep_depth=depth, keep_area=area, keep_volume=volume)
    assert_array_equal(found["output"], filled)
    assert_allclose(np.column_stack(list(found["table"].values())), np.reshape(rows, (-1, 9)))
    sinks = {cell: -n for cell, n in ends.items() if n < 0}
    assert {
        tuple(c): found["sinks"][tuple(c)] for c in np.argwhere(found["sinks"] > 0)
    } == sinks


def lines_over(z, seed):
    """Lines that wander on and off the map, some through the corners of cells."""
    rng = np.random.default_rng(seed)
    lines = [rng.uniform(-4, np.array(z.shape) + 3, (rng.integers(2, 5), 2)) for _ in range(4)]
    return [*lines[:3], lines[3].round()]


def enforced(z, side=254, **options):
    """Every cell is a real sink, so nothing is filled."""
    return conditioned(z, side, "output", depression=np.ones(z.shape), **options)["output"]


@pytest.mark.filterwarnings("ignore:No line")
@given(terrains(), sides, st.integers(0, 999))
def test_lines_in_any_order_and_direction(z, side, seed):
    walls, burn = lines_over(z, seed), lines_over(z, seed + 1)
    raised = enforced(z, side, walls=walls[:3], wall_height=8) - z
    cells = np.argwhere(~np.isnan(z))
    boxes = shapely.box(*(cells - 0.5).T, *(cells + 0.5).T)
    assert_allclose(
        raised[~np.isnan(z)],
        8 * shapely.intersects(boxes, shapely.MultiLineString(walls[:3])),
        atol=1e-5,
    )
    options = {"wall_height": 8, "burn_depth": 0.25}
    found = enforced(z, side, walls=walls, burn=burn, **options)
    turned = {"walls": [w[::-1] for w in walls], "burn": [b[::-1] for b in burn[::-1]]}
    with mock.patch.object(strokes, "_CHUNK", 5):
        assert_array_equal(enforced(z, **turned, **options), found)
    alone = enforced(z, side, burn=burn, burn_depth=0.25)
    assert not (alone > z).any()
    assert_array_equal(found[alone < z], alone[alone < z])


def test_a_burn_descends_but_not_into_a_quarry():
    z = np.array([[8, 9, 7, 12, np.nan, 1, 6, 4, 9, 3.0]])
    for line in itertools.permutations([(0, -5), (0, 15)]):
        assert_array_equal(
            enforced(z, burn=[line], burn_depth=0.5) + 0.5,
            [[8, 8, 7, 7, np.nan, 1, 3, 3, 3, 3]],
        )
    with pytest.warns(UserWarning, match="No line of burn crosses the data"):
        assert_array_equal(enforced(z, burn=[[(5, 0), (5, 9)]]), z)


def test_a_diagonal_wall_has_no_gap_until_it_is_burned():
    z, wall = np.zeros((9, 9)), [[(0, 8), (8, 0)]]
    low = enforced(z, walls=wall, wall_height=1) == 0
    assert len(list(ref.patches(set(map(tuple, np.argwhere(low)))))) == 2
    low = enforced(z, walls=wall, wall_height=1, burn=[[(2, 3), (5, 6)]]) == 0
    assert len(list(ref.patches(set(map(tuple, np.argwhere(low)))))) == 1


def test_a_length_too_long_for_the_memory_names_the_longest():
    z = np.broadcast_to(np.float32(1), (1200, 1200))
    with pytest.raises(ThalwegError, match="the longest that fits") as error:
        thalweg.condition(z, max_length=900, memory=8)
    longest = int(re.findall(r"\d+", str(error.value))[-1])
    assert longest > 100
    assert np.isnan(
        as_null(thalweg.condition(z, "sinks", max_length=longest, memory=8)["sinks"])
    ).all()
    with pytest.raises(ThalwegError, match="the longest that fits"):
        thalweg.condition(z, max_length=longest + 1, memory=8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"walls": [[(0, 0), (1, 1)]]}, "walls needs wall_height"),
        ({"burn_depth": 1}, "burn_depth has no effect without burn"),
        ({"max_depth": 1}, "max_depth has no effect without max_length"),
        ({"max_length": 0}, "max_length must be above 0"),
        ({"max_length": np.inf}, "max_length must be finite"),
        ({"keep_area": -1}, "keep_area=-1 cannot be negative"),
        ({"burn": [(0, 0), (1, 1)]}, "Each line of burn must be pairs"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ThalwegError, match=words):
        thalweg.condition(np.ones((3, 3)), **options)
