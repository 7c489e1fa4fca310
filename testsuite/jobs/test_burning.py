"""Rivers, lakes and walls as users draw them."""

import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from filing import error, load, run, save
from squeeze import squeezed
from terrains import sides, terrain, terrains
from thalweg import Geometry, ThalwegError
from valley import CELLS, along, column_of, save_shapes, valley


def drawn(z, side=254, **options):
    """The terrain after walls and burns alone."""
    with squeezed(side):
        return thalweg.condition(z, no_fill=True, **CELLS | options)["output"]


def with_road(cols=21, first=9, last=11, height=99):
    z = valley(cols)
    z[:, first : last + 1] = np.maximum(z[:, first : last + 1], height)
    return z


def plain_descent(z):
    """Each hollow from the lower end up; `z` starts at the higher end."""
    z, floor = list(z), z[-1]
    given_ = z[:]
    for i in reversed(range(len(z) - 1)):
        level = max(z[i], floor)
        if i and max(z[i - 1], floor) < level:
            continue
        rise = list(itertools.takewhile(lambda h: h > level, z[i + 1 :]))  # noqa: B023
        if rise:
            behind = itertools.takewhile(lambda h: h < max(rise), given_[:i][::-1])  # noqa: B023
            if len(rise) <= 10 * (1 + rise.index(max(rise)) + len(list(behind))):
                z[i + 1 : i + 1 + len(rise)] = [level] * len(rise)
    return z


@given(st.integers(0, 10**6), sides)
def test_one_line_by_the_plain_rule(seed, side):
    rng = np.random.default_rng(seed)
    z = np.round(
        np.linspace(60, 0, 90)
        + rng.normal(size=90) * rng.choice([1, 3, 30], 90, p=[0.6, 0.3, 0.1])
    )
    z = np.r_[70, z.clip(0), 0]
    expected = plain_descent(z)
    assert_array_equal(drawn(z[None], side, burn=[along(0, 91, row=0)])[0], expected)
    assert_array_equal(drawn(z[::-1, None], side, burn=[[(0, 0), (91, 0)]])[::-1, 0], expected)


@pytest.mark.parametrize("lines", [[along(0, 100)], [along(100, 11), along(0, 11)]])
def test_no_trench_below_a_quarry_but_a_road_further_down_is_cut(lines):
    z = valley(101)
    z[4:7, 10:13] -= 110
    assert_array_equal(drawn(z, burn=lines), z)
    expected = z.copy()
    z[5, 30:33], expected[5, 30:33] = 99, 71
    assert_array_equal(drawn(z, burn=lines), expected)


@pytest.mark.parametrize("height", [99, 104])
@pytest.mark.parametrize("ends", [(9, 9, 11, 11), (8.5, 8.5, 11.5, 11.5), (8, 9, 11, 12)])
def test_a_river_in_pieces_in_any_order_and_direction(height, ends):
    z = with_road(height=height)
    expected = z.copy()
    expected[5, 9:12] = 92
    pieces = along(0, ends[0]), along(*ends[1:3]), along(ends[3], 20)
    for order, ways in zip(
        itertools.cycle(itertools.permutations(pieces)), itertools.product((1, -1), repeat=3)
    ):
        lines = [line[::way] for line, way in zip(order, ways, strict=True)]
        assert_array_equal(drawn(z, 4, burn=lines), expected)
    assert_array_equal(drawn(z, burn=[*pieces, *pieces]), expected)


@given(terrains(), sides, st.integers(0, 999))
def test_cutting_a_line_into_pieces_changes_nothing(z, side, seed):
    rng, z = np.random.default_rng(seed), np.nan_to_num(z)
    row, last = rng.integers(len(z)), z.shape[1] - 1
    cuts = np.unique([0, *rng.integers(0, last + 1, 3), last])
    pieces = [
        along(*pair, row=row)[:: rng.choice([1, -1])] for pair in itertools.pairwise(cuts)
    ]
    size = {"geometry": Geometry(1, 1)}  # No rise here is long enough to be a divide.
    whole = drawn(z, burn=[along(0, last, row=row)], **size)
    assert_array_equal(drawn(z, side, burn=pieces or [along(0, 0, row=row)], **size), whole)


def test_a_tributary_and_a_confluence_under_roads():
    z = with_road()
    z[2, 15], z[5, 15] = 120, 95
    expected = z.copy()
    expected[5, 9:12], expected[2, 15], expected[5, 15] = 92, z[1, 15], z[5, 14]
    tributary = [[(0, 15), (2, 15)], [(5, 15), (2, 15)]]
    for main in ([along(0, 20)], [along(0, 10), along(15, 10), along(15, 20)]):
        assert_array_equal(drawn(z, 4, burn=main + tributary), expected)


@pytest.mark.parametrize(
    "lines",
    [
        [along(0, 20), [(5, 8), (2, 11), (2, 20)]],  # A second mouth.
        [
            along(0, 4),
            along(4, 16),
            [(5, 4), (2, 7), (2, 13), (5, 16)],
            along(16, 20),
        ],  # A braid.
        [along(0, 20), along(0, 20)],
        [[(0, 9), (5, 9)], [(10, 9), (5, 9)]],  # Two rivers that end where they meet.
    ],
)
def test_a_network_that_descends_is_left_as_it_is(lines):
    z = (
        100.0
        - np.indices((11, 21))[1]
        + 3 * abs(np.indices((11, 21))[0] - 5) * (lines[0][0] == (0, 9))
    )
    z[2] += 0.5
    assert_array_equal(drawn(z, burn=lines), z)


def test_rivers_that_meet_by_their_heads_cut_no_divide():
    z = np.tile(100.0 - 2 * abs(np.arange(61) - 30) + np.arange(61) / 9, (9, 1))
    two = [along(30, 0, row=4), along(30, 60, row=4)]
    assert_array_equal(drawn(z, burn=two), z)
    z += 4 * abs(np.arange(9) - 4)[:, None]
    tributaries = [[(0, col), (4, col)] for col in (10, 50)]
    assert_array_equal(drawn(z, burn=two + tributaries), z)


def test_both_arms_are_cut_where_rivers_end_together():
    z = np.array([[20, 18, 30, 14, 5, 9, 13, 11, 15.0]])
    found = drawn(z, burn=[along(0, 4, row=0), along(8, 4, row=0)])
    assert found.tolist() == [[20, 18, 18, 14, 5, 9, 11, 11, 15]]


def test_a_culvert_that_shows_one_cell_of_its_hollow():
    z = np.array([[5, *[9] * 40, 4.0]])
    for lines in ([along(0, 41, row=0)], [along(0, 20, row=0), along(41, 20, row=0)]):
        assert drawn(z, burn=lines, geometry=Geometry(1, 1)).max() == 5


def in_cells(shape, rows):
    """A shape by columns and rows, in the coordinates of a plain array of unit cells."""
    return shapely.transform(shape, lambda xy: (xy + 0.5) * [1, -1] + [0, rows])


@pytest.mark.filterwarnings("ignore:No line")
@given(terrains(), sides, st.integers(0, 999), st.booleans())
def test_a_lake_is_level_at_its_lowest_shore_cell(z, side, seed, on_centres):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-3, np.array(z.shape[::-1]) + 2, (9, 2))
    lake = shapely.MultiPoint(points.round() if on_centres else points).convex_hull
    x, y = points.mean(axis=0).round()
    lake = lake.difference(shapely.box(x - 1.3, y - 1.3, x + 1.2, y + 1.2))
    if lake.geom_type != "Polygon" or on_centres:
        lake = shapely.box(*points.round().min(axis=0), *points.round().max(axis=0))
    row, col = np.indices(z.shape)
    inside = shapely.intersects_xy(lake, col, row)
    wet, dry = inside & ~np.isnan(z), np.pad(~inside & ~np.isnan(z), 1)
    shore = wet & np.any(
        [dry[i : i + len(z), j : j + z.shape[1]] for i, j in np.ndindex(3, 3)], 0
    )
    if wet.any():
        expected = np.where(wet, z[shore if shore.any() else wet].min() - 2, z)
        found = drawn(z, side, burn=[in_cells(lake, len(z))], burn_depth=2, geometry=(1, 1))
        assert_allclose(found, expected, atol=1e-5)


@pytest.mark.usefixtures("folder")
class TestFromFiles:
    def output(self, z, options):
        run(f"condition --elevation {save('z.tif', z)} --output c.tif --overwrite -n {options}")
        return load("c.tif")

    def test_a_multi_line_through_a_lake(self):
        river = "MULTILINESTRING ((11 5, 20 5), (9 5, 0 5), (9 5, 11 5))"
        save_shapes("b.gpkg", [river, shapely.box(13.6, 2.6, 17.4, 7.4)])
        expected = with_road()
        expected[5, 9:12], expected[3:8, 14:18] = 92, 83
        expected[5] -= 2
        expected[3:8, 14:18] = 81
        assert_array_equal(self.output(with_road(), "--burn b.gpkg --burn-depth 2"), expected)

    def test_heights_from_a_column_or_from_z(self):
        lines = ["LINESTRING Z (4 0 130, 4 10 90)", "LINESTRING Z (8 0 99, 8 10 99)"]
        save_shapes("w.gpkg", lines, {"top": [105, np.nan], "h": [2, 3], "no": [-1, 1]})
        z, walls = valley(), "--walls w.gpkg"
        assert (self.output(z, f"{walls} --wall-column h") - z)[0, [4, 8]].tolist() == [2, 3]
        found = self.output(z, f"{walls} --wall-from z")
        assert_allclose(found[:, 4], np.maximum(z[:, 4], np.linspace(130, 90, 11)))
        assert_allclose(found[:, 8], np.maximum(z[:, 8], 99))
        found = self.output(z, f"{walls} --wall-from level --wall-column top --wall-height 1")
        assert_array_equal(found[:, [4, 8]].T, [np.maximum(z[:, 4], 105) + 1, z[:, 8] + 1])
        save_shapes("b.gpkg", ["LINESTRING Z (0 5 99, 20 5 59)"], {"d": [4], "bed": [90]})
        for options, bed in (
            ("--burn-column d", z[5] - 4),
            ("--burn-from z", np.linspace(99, 59, 21)),
            ("--burn-from level --burn-column bed", np.minimum(z[5], 90)),
        ):
            assert_allclose(self.output(z, f"--burn b.gpkg {options}")[5], bed)
        save_shapes("flat.gpkg", ["LINESTRING (0 5, 20 5)"])
        for options, cause in (
            (f"{walls} --wall-column top", "no number in top for 1 of 2 lines"),
            (f"{walls} --wall-column no", "cannot be negative"),
            (f"{walls} --wall-from level", "needs --wall-column"),
            ("--burn flat.gpkg --burn-from z", "flat.gpkg has none"),
        ):
            assert cause in error(f"condition --elevation z.tif --output d.tif {options}")

    def test_run_measures_without_what_only_steers(self):
        save("z.tif", valley())
        save_shapes("river.gpkg", ["LINESTRING (0 5, 20 5)"])
        save_shapes("wall.gpkg", ["LINESTRING (8 1, 12 1)"])
        run("run z.tif out --burn river.gpkg --burn-depth 10 --threshold 12")
        assert load("out/hand.tif")[:6, 10].tolist() == [15, 12, 9, 6, 3, 0]
        assert load("out/conditioned.tif")[5, 10] == 80
        walls = "--walls wall.gpkg --wall-height 50 --coordinates 500205,3999945"
        run(f"run z.tif two {walls} --burn river.gpkg --burn-depth 10 --threshold 12")
        assert load("two/hand.tif")[1:6, 10].tolist() == [12, 9, 6, 3, 0]
        run("run z.tif three --coordinates 500205,3999945")
        assert column_of("two/gauges.csv", "slope_10_85") == pytest.approx(
            column_of("three/gauges.csv", "slope_10_85")
        )


def test_a_table_of_shapes_in_the_library():
    lines = [in_cells(shapely.LineString([(col, 0), (col, 10)]), 11) for col in (4, 8)]
    table = {"geometry": shapely.to_wkb(lines), "h": [2, 3]}
    found = drawn(valley(), walls=table, wall_column="h", geometry=(1, 1)) - valley()
    assert found[0].tolist() == [{4: 2, 8: 3}.get(col, 0) for col in range(21)]
    with pytest.raises(ThalwegError, match="walls has no table, and so no column h"):
        drawn(valley(), walls=lines, wall_column="h")
    with pytest.raises(ThalwegError, match="Cannot read feature 1 of burn"):
        drawn(valley(), burn=[lines[0].wkb[:-9]])


BOWL = np.array(
    [[9, 9, 9, 9, 9], [9, 5, 5, 5, 6], [9, 5, 5, 5, 9], [7, 8, 5, 5, 9], [9, 9, 9, 9, 9.0]]
)


def test_a_closed_border_opens_after_walls_and_burns():
    walled = thalweg.condition(BOWL, border="closed", walls=[[(0, 4), (2, 4)]], wall_height=100)
    assert walled["output"][2].tolist() == [9, 7, 7, 7, 109]
    burned = thalweg.condition(BOWL, border="closed", burn=[[(3, 2), (3, 0)]], burn_depth=3)
    assert burned["output"][3].tolist() == [4, 4, 4, 5, 9]


def test_without_the_fill_the_rest_is_the_same():
    z, options = terrain(5, 40, 40, "noise"), {"max_length": 2, "keep_depth": 2}
    whole = thalweg.condition(z, ["output", "sinks"], **options)
    found = thalweg.condition(z, ["output", "sinks"], no_fill=True, **options)
    assert_array_equal(found["sinks"], whole["sinks"])
    assert (found["output"] < whole["output"]).any()
    filled = thalweg.pflood(found["output"], depression=found["sinks"] > 0)["filled"]
    assert_array_equal(filled, whole["output"])
