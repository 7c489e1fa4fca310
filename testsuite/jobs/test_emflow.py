"""thalweg.emflow against a plain RWFlood, and on the directions of other tools."""

import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import reference as ref
import reference_floods as paper
import thalweg
from grassy import as_null
from squeeze import squeezed
from terrains import directions, scattered, sides, terrain, terrains
from thalweg import Geometry, ThalwegError
from thalweg.flood.ordered import ties
from thalweg.grid.d8 import NULL
from tools.samples import jacksboro

VALUES = {
    "power2": [1, 2, 4, 8, 16, 32, 64, 128],
    "45degree": [8, 7, 6, 5, 4, 3, 2, 1],
    "degree": [360, 315, 270, 225, 180, 135, 90, 45],
    "taudem": [1, 8, 7, 6, 5, 4, 3, 2],
}


def encoded(power2, name):
    """Directions in a format, as floats with NaN for NULL."""
    table = dict(zip(VALUES["power2"], VALUES[name], strict=True)) | {0: 0, -32768: np.nan}
    return np.vectorize(table.get, otypes=[float])(power2)


@given(terrains(), sides, st.sampled_from([2000, 10**7]), st.booleans(), st.booleans())
def test_rwflood(z, side, cache, whole, has_sinks):
    z = np.round(z * 3) if whole else z
    given = np.nan_to_num(z, nan=-9999).astype(np.int16 if whole else float)
    sinks = scattered(z) if has_sinks else None
    with squeezed(side, cache):
        found = thalweg.emflow(
            given,
            ["filled", "direction", "accumulation", "stream"],
            format="power2",
            threshold=4,
            depression=sinks,
            nodata=-9999,
        )
    ends = ref.outlets(z, sinks=sinks)
    filled, receiver = paper.rwflood(*paper.graph_of(z, ends))
    ways = paper.ways_of(receiver)
    assert_array_equal(found["direction"], ref.power2(z.shape, ways, ends, sfd=True))
    filled = paper.grid_of(filled, z.shape)
    assert_array_equal(np.where(found["filled"] == -9999, np.nan, found["filled"]), filled)
    flow = ref.accumulate(filled, ways, cut=-math.inf)
    assert_array_equal(found["accumulation"], flow)
    assert_array_equal(found["stream"], flow > 4)


@pytest.mark.parametrize(("digits", "most"), [(0, 0.4), (1, 0.2), (5, 0.12)])
def test_only_undecided_ties_are_flooded_cell_by_cell(digits, most):
    z = jacksboro()[100:250, 180:380].astype(float)
    z = (z + np.random.default_rng(0).normal(0, 4, z.shape)).round(digits)
    counts, flood = [], ties.terrain.flood

    def counting(work, land, *options):
        counts.extend((land.outlets.get(tile) != NULL).sum() for tile in work.tiling.tiles)
        return flood(work, land, *options)

    with squeezed(50), mock.patch.object(ties.terrain, "flood", counting):
        found = thalweg.emflow(z, "direction", format="power2")["direction"]
    ends = ref.outlets(z)
    ways = paper.ways_of(paper.rwflood(*paper.graph_of(z, ends))[1])
    assert_array_equal(found, ref.power2(z.shape, ways, ends, sfd=True))
    assert 0 < sum(counts) < most * z.size


@given(terrains(), sides, st.sampled_from(list(VALUES)), st.sampled_from(list(VALUES)))
def test_any_format_in_and_out(z, side, source, target):
    ways = directions(z, rough=True)
    ways[scattered(z, 0.05)] = 0
    ways[scattered(z.T, 0.05).T] = -32768  # Paths now also end at NULL.
    weight = np.random.default_rng(2).integers(-2, 5, z.shape)
    with squeezed(side):
        found = thalweg.emflow(
            input_direction=encoded(ways, source),
            input_format=source,
            format=target,
            weight=weight,
            units="meters",
            geometry=Geometry(2, 4),
        )
    assert_array_equal(abs(as_null(found["direction"])), encoded(ways, target))
    level = np.where(ways < 0, np.nan, 0)
    flow = ref.accumulate(level, ref.ways_of(ways), weight * 8.0, -math.inf)
    assert_array_equal(found["accumulation"], flow)


def test_real_sinks_cut_given_paths():
    found = thalweg.emflow(input_direction=[[360] * 4], depression=[[0, 1, 0, 0]])
    assert found["accumulation"].tolist() == [[1, 2, 1, 2]]
    assert found["direction"].tolist() == [[8, 0, 8, -8]]


def test_auto_tells_formats_apart_or_names_both():
    ways = directions(terrain(1, 20, 20), rough=False)
    flow = thalweg.emflow(input_direction=ways)["accumulation"]
    signed = thalweg.emflow(input_direction=ways)["direction"]
    for clear in (encoded(ways, "degree"), signed):
        assert_array_equal(thalweg.emflow(input_direction=clear)["accumulation"], flow)
    for name in ("45degree", "taudem"):
        with pytest.raises(ThalwegError, match=r"ambiguous.*45degree and taudem"):
            thalweg.emflow(input_direction=encoded(ways, name))


@pytest.mark.parametrize("side", [3, 254])
@pytest.mark.parametrize("output", ["accumulation", "direction"])
def test_a_cycle_is_an_error(side, output):
    ways = np.full((9, 9), 1)
    ways[4, 7], ways[5, 2:8], ways[5, 1] = 4, 16, 64
    with squeezed(side), pytest.raises(ThalwegError, match=r"cycle at row [45], column [1-7]"):
        thalweg.emflow(None, output, input_direction=ways)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (300, "Unknown direction code 300 .*at row 2, column 3"),
        (1e6, "Unknown direction code 1000000.* at row 2, column 3"),
        (1.5, "Unknown direction code 1.5 .*at row 2, column 3"),
        (-3, "Unknown direction code -3 .*at row 2, column 3"),
        (48, "not a D8 map: the code 48 .*at row 2, column 3"),
    ],
)
def test_bad_codes_are_named(code, message):
    ways = np.full((5, 5), 16.0)
    ways[2, 3] = code
    with pytest.raises(ThalwegError, match=message):
        thalweg.emflow(input_direction=ways)


def test_counts_above_2_to_the_24_are_exact():
    ways = np.full((4200, 4100), 1, np.uint8)
    ways[:, -1] = 4
    found = thalweg.emflow(None, "accumulation", input_direction=ways, input_format="power2")
    assert_array_equal(found["accumulation"][:, -1], 4100.0 * np.arange(1, 4201))
    assert found["accumulation"][-1, -2] == 4099
