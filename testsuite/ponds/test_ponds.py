"""Standing water, against plain code in exact fractions and by its properties."""

from unittest import mock

import numpy as np
import pytest
import shapely
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import reference as ref
import reference_ponds as plain
import thalweg
from squeeze import squeezed
from terrains import scattered, sides, terrain, terrains
from thalweg import Geometry, ThalwegError
from thalweg.hollows import inflows

pytestmark = pytest.mark.filterwarnings("ignore:.*(NULL|no data)")
ALL = ["depth", "onset", "flow", "pond", "table"]
SIZE = Geometry(3, 4)
rains = st.sampled_from([0, 7, 62.5, 125, 330, 1000, 1e7])


def ponded(z, side=254, outputs=ALL, geometry=SIZE, **options):
    with squeezed(side):
        return thalweg.ponds(z, outputs, geometry=geometry, **options)


def plainly(z, sinks=None):
    ends = dict.fromkeys(ref.outlets(z, sinks=sinks))
    return plain.Terrain(z, ends, ref.route(z, ends, True, dx=3, dy=4), [12] * len(z))


def factors_for(z):
    return np.random.default_rng(z.size).choice([0, 0, 0.25, 1, 1.5], z.shape)


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-9, atol=1e-8)


@given(terrains(24), sides, rains, st.booleans(), st.booleans())
def test_depths_and_flows(z, side, rain, has_sinks, has_factors):
    sinks = scattered(z) if has_sinks else None
    factors = factors_for(z) if has_factors else None
    found = ponded(z, side, ["depth", "flow"], rain=rain, depression=sinks, rain_map=factors)
    known = plainly(z, sinks)
    depth = known.storm(rain / 1000 * (factors if has_factors else np.ones(z.shape)))
    close(found["depth"], depth)
    assume(((found["depth"] > 0) == (depth > 0)).all())  # Else the rain is just an onset.
    close(found["flow"][~(depth > 0)], known.flows()[~(depth > 0)])


@given(terrains(24), sides, st.sampled_from([7.1, 63.7, 331.3, 1e7]))
def test_the_table(z, side, rain):
    found = ponded(z, side, rain=rain)
    known = plainly(z)
    depth = known.storm(np.full(z.shape, rain / 1000))
    patches, count = ndimage.label(depth > 0, ref.EIGHT)
    table = found["table"]
    pond = np.maximum(found["pond"], 0)
    assert_array_equal(table["pond"], np.arange(1, count + 1))
    assert len({*zip(patches.flat, pond.flat, strict=True), (0, 0)}) == count + 1
    pond_of = {cell: -1 if pit == plain.OUT else pond[pit] for cell, pit in known.pit.items()}
    spills = {(pond_of[a], pond_of[b]): float(volume) for a, b, volume in known.spills()}
    for number, values in enumerate(zip(*table.values(), strict=True), 1):
        row = dict(zip(table, values, strict=True))
        cells = list(map(tuple, np.argwhere(pond == number)))
        r, c = lowest = min(cells, key=lambda cell: (z[cell], cell))
        hollow = known.over[lowest]
        assert (row["east"], row["north"]) == (3 * (c + 0.5), 4 * (len(z) - r - 0.5))
        close([row["depth"], row["level"]], [depth[lowest], z[lowest] + depth[lowest]])
        close([row["area"], row["volume"]], [12 * len(cells), 12 * depth[pond == number].sum()])
        close(row["capacity"], float(hollow.capacity))
        close(row["catchment"], 12 * list(pond_of.values()).count(number))
        assert row["full"] == (hollow.water == hollow.room)
        close(row["outflow"], spills.get((number, row["next_pond"]), 0))
        close(found["flow"][pond == number], row["outflow"])
        assert row["full"] or row["next_pond"] == -1
        gets = sum(volume for (_, to), volume in spills.items() if to == number)
        lends = [v for (a, b), v in spills.items() if a == number and b != row["next_pond"]]
        close(row["inflow"], row["catchment"] * rain / 1000 + gets - sum(lends))
    for a, b in spills:
        assert table["next_pond"][a - 1] == b or table["next_pond"][b - 1] == a


@given(terrains(24), sides, st.booleans(), st.integers(0, 999))
def test_water_stands_just_where_the_onset_is_below_the_rain(z, side, has_factors, seed):
    options = {"rain_map": factors_for(z) / 3 if has_factors else None}
    onset = ponded(z, side, "onset", **options)["onset"]
    some = np.random.default_rng(seed).choice([40.0, *onset[onset > 0]], 2)
    before = np.zeros(z.shape)
    for rain in sorted([*some, *np.nextafter(some, np.inf), 1e30]):
        depth = ponded(z, side, "depth", rain=rain, **options)["depth"]
        assert_array_equal(depth > 0, onset < rain)
        assert not (depth < before).any()
        before = depth


@given(terrains(24), sides, st.sampled_from(["barrier", "outlet"]), st.booleans())
def test_enough_rain_gives_the_fill(z, side, holes, is_closed):
    z = z.astype(np.float32)
    options = {"holes": holes, "border": "closed" if is_closed else "open"}
    found = ponded(z, side, ["depth", "onset"], rain=1e9, **options)
    filled = thalweg.pflood(z, "filled", **options)["filled"]
    assert_array_equal(z + found["depth"], filled)
    assert_array_equal(found["onset"] >= 0, filled > z)


@given(terrains(24), sides, rains, st.sampled_from([SIZE, Geometry(2, 1.5, north=80)]))
def test_what_falls_stays_or_leaves(z, side, rain, geometry):
    sinks = scattered(z)
    factors = factors_for(z)
    found = ponded(z, side, ALL, geometry, rain=rain, rain_map=factors, depression=sinks)
    areas = cell_areas(z.shape, geometry)
    fallen = (rain / 1000 * factors * areas)[~np.isnan(z)].sum()
    stored = np.nansum(found["depth"] * areas)
    left = sum(found["flow"][cell] for cell in ref.outlets(z, sinks=sinks))
    assert stored + left == pytest.approx(fallen, rel=1e-9)
    assert found["table"]["volume"].sum() == pytest.approx(stored, rel=1e-9)


def cell_areas(shape, geometry):
    """As accumulated by cells that are all sinks."""
    ones = np.ones(shape)
    options = {"depression": ones, "units": "meters", "geometry": geometry}
    return thalweg.terraflow(ones, "accumulation", **options)["accumulation"]


@pytest.mark.parametrize("kind", ["noise", "steps", "hills"])
def test_degrees(kind):
    z = terrain(3, 21, 19, kind, "specks")
    geometry = Geometry(1, 3, north=85)
    ends = dict.fromkeys(ref.outlets(z))
    distances = thalweg.grid.geometry.measure(geometry, 0, len(z)).distance
    ways = {}
    for row in range(len(z)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(ref, "distance", lambda k, dx, dy, row=row: distances[row, k])
            ways |= {c: way for c, way in ref.route(z, ends, True).items() if c[0] == row}
    known = plain.Terrain(z, ends, ways, cell_areas(z.shape, geometry)[:, 0])
    depth = known.storm(np.full(z.shape, 0.15))
    close(ponded(z, 5, "depth", geometry, rain=150)["depth"], depth)
    assert not np.allclose(ponded(z, 5, "depth", rain=150)["depth"], depth, equal_nan=True)


@pytest.mark.parametrize("kind", ["noise", "terraces"])
def test_the_same_bits_at_any_budget(kind):
    z = terrain(1, 90, 110, kind, "blobs") + np.hypot(*(np.indices((90, 110)) - 50)) / 9
    runs = []
    for cache, threads in ((20_000, 1), (60_000, 3), (10**8, 2)):
        with squeezed(11, cache):
            found = thalweg.ponds(z, ALL, rain=300, rain_map=factors_for(z) / 7, nprocs=threads)
        runs.append(found.pop("table") | found)
    for name, first in runs[0].items():
        assert [run[name].tobytes() for run in runs[1:]] == [first.tobytes()] * 2, name


@given(terrains(), sides)
def test_onsets_are_the_same_in_any_number_of_periods(z, side):
    z = z + np.hypot(*(np.indices(z.shape) - 9)) / 9
    with squeezed(side, 10**8):
        whole = thalweg.ponds(z, geometry=SIZE)["onset"]
    with squeezed(side, 0), mock.patch.object(inflows, "FEW_ROWS", 8):
        assert thalweg.ponds(z, geometry=SIZE)["onset"].tobytes() == whole.tobytes()


def sawtooth(pits, rising):
    """Pits in a row between walls. Each saddle is above the last, so all are nested."""
    line = np.zeros(2 * pits + 1)
    line[::2] = np.arange(pits + 1) + 1.0
    line[0] = pits + 2
    z = np.full((3, line.size), pits + 9.0)
    z[1] = line if rising else line[::-1]
    return z


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize("side", [3, 254])
def test_deep_nesting(side, rising):
    z = sawtooth(70, rising)
    known = plainly(z)
    for rain in (700, 9000, 1e6):
        found = ponded(z, side, rain=rain)
        close(found["depth"], known.storm(np.full(z.shape, rain / 1000)))
        assert_array_equal(found["depth"] > 0, found["onset"] < rain)


@pytest.mark.parametrize("rain", [20, 3000])
def test_another_tile_feeds_all_of_a_tiles_hollows(rain):
    """A slope from the second tile ends in a ditch, which lies well inside the first."""
    slope = np.tile(200.0 + np.arange(260), (3, 1))
    slope[::2] += 99
    z = np.hstack([sawtooth(100, True), slope])
    depth = plainly(z).storm(np.full(z.shape, rain / 1000))
    close(ponded(z, outputs="depth", rain=rain)["depth"], depth)


@pytest.mark.parametrize("power", [1, 9])
@pytest.mark.parametrize("side", [7, 16])
def test_a_deep_lake_on_a_rough_floor(side, power):
    """It takes in pit after pit; with a high `power`, most of them at nearly one height."""
    z = np.pad(np.random.default_rng(side).random((34, 38)) ** power, 1, constant_values=2)
    z += np.arange(40) ** power / 40**power / 2
    known = plainly(z)
    for rain in (3, 150, 900):
        found = ponded(z, side, rain=rain)
        close(found["depth"], known.storm(np.full(z.shape, rain / 1000)))
        assert_array_equal(found["depth"] > 0, found["onset"] < rain)
        assert_array_equal(ponded(z, side, "depth", rain=rain)["depth"], found["depth"])


def test_two_pits_fill_spill_and_merge():
    z = np.full((3, 6), 9.0)
    z[1] = 9, 1, 2, 0, 4, 3
    dry = [np.nan]

    def after(rain):
        found = thalweg.ponds(z, ALL, rain=rain, geometry=Geometry(10, 10))
        return found["depth"][1].tolist(), found["flow"][1].tolist(), found["table"]

    close(thalweg.ponds(z)["onset"][1], [*dry, 0, 750, 0, *dry, *dry])
    assert after(500)[0] == [0, 0.5, 0, 1.5, 0, 0]
    depths, flows, table = after(700)
    close(depths, [0, 0.8, 0, 2, 0, 0])
    close(flows, [70, 0, 80, 10, 70, 70])
    assert table["next_pond"].tolist() == [-1, 1]
    assert table["full"].tolist() == [0, 1]
    close(after(1500)[0], [0, 2, 1, 3, 0, 0])
    depths, flows, table = after(3000)
    assert depths == [0, 3, 2, 4, 0, 0]
    close(flows, [300, 300, 300, 300, 600, 600])
    close([table[name][0] for name in ("inflow", "volume", "outflow")], [1200, 900, 300])


def test_small_ponds_leave_the_records_and_keep_their_water():
    z = terrain(4, 50, 60, "noise")
    whole = ponded(z, 13, [*ALL, "vector"], rain=200)
    some = ponded(z, 13, [*ALL, "vector"], rain=200, min_depth=1, min_volume=20)
    is_deep, is_large = whole["table"]["depth"] >= 1, whole["table"]["volume"] >= 20
    assert 0 < (is_deep & is_large).sum() < min(is_deep.sum(), is_large.sum())
    for name, column in whole["vector"].items():
        assert_array_equal(some["vector"][name], column[is_deep & is_large])
    for name in ALL[:-1]:
        assert_array_equal(some[name], whole[name])
    polygons = shapely.from_wkb(whole["vector"]["geometry"])
    close(shapely.area(polygons), whole["table"]["area"])
    lowest = shapely.points(whole["table"]["east"], whole["table"]["north"])
    assert shapely.contains(polygons, lowest).all()


def test_heights_in_feet():
    z = terrain(2, 30, 30, "hills")
    meters = ponded(z * 0.3048, rain=80)
    feet = ponded(z, rain=80, z_units="feet")
    close(feet["depth"] * 0.3048, meters["depth"])
    for name in ("onset", "flow"):
        close(feet[name], meters[name])
    close(feet["table"]["volume"], meters["table"]["volume"])


@pytest.mark.parametrize("height", [-3e38, -1.7e308])
def test_a_wild_height_leaves_other_ponds_alone(height):
    z = terrain(2, 40, 40, "hills")
    z[:, 20] = np.nan
    wild = z.copy()
    wild[20, 30:33] = height
    found = ponded(wild, outputs=["depth", "onset"], rain=80)
    assert_allclose(found["depth"][:, :20], ponded(z, rain=80)["depth"][:, :20], atol=1e-7)
    assert_array_equal(np.isnan(found["depth"]), np.isnan(z))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rain": -1}, "rain=-1 cannot be negative"),
        ({"rain": np.nan}, "rain must be a number"),
        ({"rain": np.inf}, "rain must be finite"),
        ({}, "depth needs rain="),
        ({"rain": 1, "min_depth": -1}, "min_depth=-1 cannot be negative"),
        (
            {"rain": 1, "rain_map": -np.eye(9)[::-1]},
            "rain_map is negative.* east=25.5 north=34",
        ),
        ({"rain": 1, "rain_map": np.full((9, 9), 3e38)}, "declare it"),
        ({"rain": 1, "rain_map": np.ones((9, 8))}, "rain_map.*shape"),
    ],
)
def test_bad_rain(options, message):
    with pytest.raises(ThalwegError, match=message):
        ponded(terrain(1, 9, 9), outputs="depth", **options)


def test_null_in_the_rain_map_is_no_rain():
    z = terrain(1, 20, 20)
    z[:2] = np.nan
    factors = np.ones(z.shape)
    factors[0] = -9
    factors[1:5] = np.nan
    with pytest.warns(UserWarning, match="NULL in 60 cells of the terrain, which get no rain"):
        found = ponded(z, 5, rain=90, rain_map=factors)
    assert_array_equal(found["flow"], ponded(z, 5, rain=90, rain_map=factors > 0)["flow"])
