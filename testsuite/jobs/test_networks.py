"""Outlets that are areas, streams that are lines, links that end at gauges, lakes and seams."""

import heapq
import warnings

import numpy as np
import pyogrio.raw
import pytest
import shapely
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference as ref
import thalweg
from filing import error, load, run, save
from grassy import as_null
from reference_streams import Flow
from squeeze import squeezed
from terrains import directions, scattered, sides, terrain, terrains
from thalweg import Geometry
from valley import CELLS, along, column_of, rows_of, save_shapes, valley

GIVEN = {"input_format": "power2", "geometry": Geometry(3, 4)}


@pytest.mark.filterwarnings("ignore:.*outlets get no basin")
@given(terrains(24), sides, st.booleans(), st.booleans())
def test_all_that_drains_into_each_region(z, side, rough, whole):
    d = directions(z, rough)
    regions = 7 * (np.indices(z.shape)[0] // 5 + 1) * scattered(z, 0.15)
    flow = Flow(d, 3, 4)
    stops = {cell: regions[cell] for cell in flow.cells if regions[cell]}
    if not stops or z.shape[1] == 2:  # Two columns are pairs of row and column.
        return
    outputs = ["basin", "table", "vector", "downstream_length"]
    with squeezed(side):
        found = thalweg.basins(
            None, outputs, direction=d, outlets=regions, whole=whole, **GIVEN
        )
    paths = {c: path for c in flow.cells if (path := flow.path(c, stops))[-1] in stops}
    basin = flow.grid({c: stops[path[-1]] for c, path in paths.items()})
    assert_array_equal(as_null(found["basin"]), basin)
    assert_allclose(
        found["downstream_length"], flow.grid({c: flow.length(p) for c, p in paths.items()})
    )
    table, below = found["table"], {}
    assert table["cat"].tolist() == sorted(set(regions.flat) - {0})
    for cat in set(stops.values()):
        main = min((c for c in stops if stops[c] == cat), key=lambda c: (-flow.count[c], c))
        below[cat] = stops[paths[flow.below[main]][-1]] if flow.below[main] in paths else 0

    def above(cat):
        return 12 * (basin == cat).sum() + sum(above(c) for c in below if below[c] == cat)

    for i, cat in enumerate(table["cat"]):
        assert table["status"][i] == ("ok" if cat in below else "null")
        if cat in below:
            row = [table[name][i] for name in ("downstream", "area", "up_area")]
            assert row == [below[cat], 12 * (basin == cat).sum(), above(cat)]
            assert shapely.from_wkb(found["vector"]["geometry"][i]).area == row[1 + whole]


def test_lakes_as_outlets_from_files(folder):
    save("z.tif", valley())
    lakes = [
        shapely.box(14.6, 3.6, 17.4, 6.4),
        shapely.box(4.6, 4.6, 6.4, 5.4),
        shapely.box(50, 0, 60, 9),
    ]
    lakes += [shapely.box(15.6, 4.6, 16.4, 5.4), shapely.box(1.1, 5.1, 1.2, 5.2)]
    save_shapes("lakes.gpkg", lakes, {"name": np.array([*"abcde"], object)})
    line = "basins --elevation z.tif --basin b.tif --table t.csv --overwrite --outlets"
    assert "1 outside the region, 1 on another's cell" in run(
        f"{line} lakes.gpkg --id-column name"
    )
    assert load("b.tif")[0, :18].tolist() == [5] * 2 + [2] * 5 + [1] * 11
    rows = rows_of("t.csv")
    assert [(r["id"], r["downstream"], r["up_area"]) for r in rows if r["status"] == "ok"] == [
        ("a", "0", "19800"),
        ("b", "1", "7700"),
        ("e", "2", "2200"),
    ]
    basins = load("b.tif")
    save("numbers.tif", np.nan_to_num(basins * (np.arange(11) == 5)[:, None]).astype("i2"))
    run(f"{line} numbers.tif")
    assert_array_equal(load("b.tif"), basins)
    run("run z.tif out --outlets lakes.gpkg")
    assert_array_equal(load("out/basin.tif"), basins)
    assert "take no --snap" in error(f"{line} lakes.gpkg --snap 20")
    assert "has 0.5, but outlets are whole" in error(f"{line} {save('half.tif', basins / 2)}")
    table = xarray.Dataset({"row": ("gauge", [5]), "column": ("gauge", [6])})
    for points in (table, xarray.DataArray([[5, 6]])):
        assert (thalweg.basins(valley(), outlets=points)["basin"] == 1).sum() == 77
    polygon = shapely.box(46, 46, 74, 64)
    assert (thalweg.basins(valley(), outlets=[polygon], **CELLS)["basin"] == 1).sum() == 77


def test_an_outlet_beside_a_river_gets_a_hint():
    for function in (
        thalweg.basins,
        lambda z, **more: thalweg.pfafstetter(elevation=z, **more),
    ):
        with pytest.warns(UserWarning, match="drains only 2 cells, but a river of .* snap="):
            function(valley(), outlets=[(1, 10)], **CELLS)
    with warnings.catch_warnings(), squeezed(4):
        warnings.simplefilter("error")
        thalweg.basins(valley(), outlets=[(5, 10), (5, 4)], **CELLS)
        thalweg.basins(valley(), outlets=[(1, 10)], snap=10, **CELLS)


def test_streams_as_lines(folder):
    expected = 3 * abs(np.arange(11) - 5)[:, None] + np.zeros(21)
    found = thalweg.streams(
        valley(), ["hand", "link"], input_stream=[along(20, 9), along(0, 9)]
    )
    assert_array_equal(found["hand"], expected)
    assert found["link"].max() == 1
    save("z.tif", valley())
    for name in ("r.gpkg", "r.shp", "r.geojson"):
        save_shapes(name, ["LINESTRING (0 5, 20 5)"])
        run(f"streams --elevation z.tif --input-stream {name} --hand h.tif --overwrite")
        assert_array_equal(load("h.tif"), expected)
    save_shapes("wide.gpkg", [shapely.box(-1, 3.6, 22, 6.4)])
    run("run z.tif out --input-stream wide.gpkg")
    assert_array_equal(load("out/hand.tif"), (expected - 3).clip(0))


@pytest.mark.parametrize("rounding", [0, 1e-10, 0.01])
def test_streams_traced_from_the_terrain_keep_their_cells_when_rounded(rounding):
    z = terrain(3, 40, 40, "noise")
    found = thalweg.streams(z, "link", threshold=8)["link"]
    flow = thalweg.terraflow(z, "direction", sfd=True)["direction"]
    steps = {1: (0, 1), 2: (1, 1), 4: (1, 0), 8: (1, -1)}
    steps |= {16 * code: (-down, -across) for code, (down, across) in steps.items()}
    cells = np.argwhere(found > 0)
    ends = np.stack([cells, cells + [steps[flow[*cell]] for cell in cells]], axis=1)
    moved = ends + np.random.default_rng(1).uniform(-rounding, rounding, ends.shape)
    assert_array_equal(thalweg.streams(z, "link", input_stream=list(moved))["link"], found)


def test_a_stream_takes_a_cell_whose_corner_it_cuts_by_more_than_rounding():
    found = thalweg.streams(valley(), "link", input_stream=[[(2, 2.2), (3, 3.2)]])["link"]
    assert np.argwhere(found > 0).tolist() == [[2, 2], [2, 3], [3, 3]]


@pytest.mark.parametrize("network", ["--threshold 3 --min-length 25", "--input-stream r.gpkg"])
def test_run_snaps_to_the_network_that_it_writes(folder, network):
    save("z.tif", valley()), save_shapes("r.gpkg", ["LINESTRING (0 5, 20 5)"])
    run(f"run z.tif out {network} --coordinates 500105,3999965 --snap 50 --snap-to stream")
    assert column_of("out/gauges.csv", "north") == [3999945]
    assert np.isnan(load("out/link.tif")[3:5, 10]).all()


def test_links_end_at_gauges(folder):
    with (
        pytest.warns(UserWarning, match="2 of 5 points are on no stream.*row 0, column 3"),
        squeezed(4),
    ):
        points = [(5, 7), (0, 3), (5, 20), (5, 3), (50, 50)]
        found = thalweg.streams(
            valley(), threshold=10, split_at=points, split_length=70, **CELLS
        )
    assert found["link"][5].tolist() == [1] * 4 + [2] * 4 + [3] * 6 + [4] * 7
    save("z.tif", valley())
    run(
        "run z.tif out --threshold 10 --coordinates 500075,3999965 --snap 20 --split-at-outlets"
    )
    assert_array_equal(load("out/catchment.tif") == 1, load("out/basin.tif") == 1)
    assert "needs outlets" in error("run z.tif two --split-at-outlets")


def test_every_shape_of_a_run_is_valid_and_fits_its_neighbours(folder):
    run(f"run {save('z.tif', np.random.default_rng(0).random((60, 60)))} out --threshold 8")
    lines, catchments = (
        shapely.from_wkb(pyogrio.raw.read("out/network.gpkg", layer=name)[2])
        for name in ("streams", "catchments")
    )
    assert shapely.is_valid(lines).all()
    assert shapely.length(lines).min() == 5
    assert shapely.coverage_is_valid(catchments)


def trunk_costs(z, flat):
    """The cost of the cheapest way of each flat cell, and that of each cell itself."""
    h = ref.data_cells(z)
    shore = [c for c in flat if any(h.get(n, -np.inf) > h[c] for _, n in ref.around(c))]
    away = dict.fromkeys(flat, 2**31 - 1) | ref._search(shore, flat)
    costs = {}
    for r, c in flat:
        pairs = ((r, c - 1), (r, c + 1)), ((r - 1, c), (r + 1, c))
        twin = any(away.get(a, 0) == away[r, c] > away.get(b, 0) for a, b in pairs)
        costs[r, c] = 2**36 // max(2, min(2 * away[r, c] - twin, 2**20)) ** 2 + 1
    totals, heap = {}, sorted((0, cell) for cell in h if cell not in flat)
    while heap:
        total, cell = heapq.heappop(heap)
        if totals.setdefault(cell, total) == total:
            for k, other in ref.around(cell):
                if other in flat and h[other] == h[cell] and other not in totals:
                    heapq.heappush(heap, (total + costs[other] * (5 + 2 * (k % 2)), other))
    return totals, costs


@given(terrains(), sides, st.booleans())
def test_a_trunk_takes_the_cheapest_way(z, side, sfd):
    ends = ref.outlets(z)
    h = ref.data_cells(filled := ref.fill(z, ends))
    flat = {
        c
        for c in h
        if c not in ends and all(h.get(n, np.inf) >= h[c] for _, n in ref.around(c))
    }
    totals, costs = trunk_costs(filled, flat)
    with squeezed(side):
        found = thalweg.terraflow(z, sfd=sfd, flats="trunk")
    usual = thalweg.terraflow(z, "direction", sfd=sfd)["direction"]
    for cell in h:
        code = int(found["direction"][cell])
        if cell in flat:
            k = code.bit_length() - 1
            assert (code, h[ref.moved(cell, k)]) == (1 << k, h[cell])
            assert totals[cell] == totals[ref.moved(cell, k)] + costs[cell] * (5 + 2 * (k % 2))
        else:
            assert code == usual[cell]
    assert_array_equal(
        found["direction"], thalweg.terraflow(z, sfd=sfd, flats="trunk")["direction"]
    )


@pytest.mark.parametrize(("slant", "width"), [(0, 20), (0, 21), (0.5, 30), (1, 30)])
def test_a_river_crosses_a_lake_as_one_line(slant, width):
    row, col = np.indices((170, 120))
    across = row - np.round(slant * col) - 5
    z = 10.0 + np.maximum(0, np.maximum(-across, across - width + 1)) + 9 * (col == 0)
    z[:, -1] += 9 * (abs(across[:, -1] - width // 2) > 0)
    counts = {}
    for flats in ("shortest", "trunk"):
        links = thalweg.streams(z, "link", threshold=400, flats=flats)["link"]
        counts[flats] = ((links > 0) & (z == 10))[:, 40:80].sum(axis=0).max()
    assert counts["trunk"] <= 1 + (slant > 0)
    assert counts["shortest"] > 1 or slant > 0


def test_a_seam_draws_a_warning_and_can_be_bridged():
    for turn in (np.asarray, np.transpose):
        z = valley()
        z[:, 10] = np.nan
        with pytest.warns(UserWarning, match="a line of NULL, one cell wide.*holes=bridge"):
            assert np.nanmax(thalweg.terraflow(turn(z), sfd=True)["accumulation"]) == 110
        z[2] = np.nan
        with warnings.catch_warnings(), squeezed(5):
            warnings.simplefilter("error")
            assert (
                thalweg.terraflow(turn(z), sfd=True, holes="bridge")["accumulation"].max()
                == 231
            )
            thalweg.pflood(terrain(1, 40, 40, nulls="specks"))
    z = terrain(1, 20, 20).astype("i2")
    z[5:9, 5:9] = -99
    assert (thalweg.pflood(z, nodata=-99, holes="bridge")["filled"] == -99).sum() == 16


D8 = {"direction": np.ones((11, 21)), "input_format": "power2"}


@pytest.mark.parametrize(
    ("function", "outputs", "options", "idle"),
    [
        ("streams", "link", D8 | {"threshold": 5}, {"holes": "outlet"}),
        ("streams", "link", D8 | {"threshold": 5}, {"flats": "trunk"}),
        ("streams", "link", {"input_stream": np.ones((11, 21))}, {"weight": valley()}),
        ("streams", "link", {"heads": [(5, 0)]}, {"units": "meters"}),
        ("streams", "link", {"threshold": 5}, {"input_format": "taudem"}),
        ("basins", "basin", {"outlets": [(5, 20)]}, {"accumulation": valley()}),
        ("basins", "basin", D8, {"holes": "outlet"}),
        ("basins", "basin", {}, {"area_units": "miles"}),
        ("terraflow", "filled", {}, {"weight": valley()}),
        ("terraflow", "accumulation", {"sfd": True}, {"d8cut": 5}),
        ("terraflow", "accumulation", {}, {"input_format": "power2"}),
        ("emflow", "direction", {}, {"units": "meters"}),
        ("pflood", "filled", {}, {"format": "taudem"}),
        ("pfafstetter", "basin", {}, {"input_format": "taudem"}),
        ("condition", "output", {}, {"burn_from": "z"}),
    ],
)
def test_an_option_with_no_effect_draws_a_warning(function, outputs, options, idle):
    call = getattr(thalweg, function)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        expected = call(elevation=valley(), outputs=outputs, **options)[outputs]
    with pytest.warns(UserWarning, match=f"^{next(iter(idle))}= has no effect"):
        found = call(elevation=valley(), outputs=outputs, **options, **idle)[outputs]
    assert_array_equal(found, expected)
