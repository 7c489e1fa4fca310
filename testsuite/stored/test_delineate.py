"""Basins and paths from the index, against plain code and against r.thalweg.basins."""

import os
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rasterio.features
import shapely
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference_trees as plain
import thalweg
from filing import ENV, UTM, attempt, error, load, run, save
from squeeze import squeezed
from storing import at, centre, features
from terrains import directions, scattered, sides, terrain, terrains
from thalweg import Flow, Geometry, ThalwegError
from thalweg.index import basin
from thalweg.native.kernel import CHECKED
from tools.samples import jacksboro
from valley import rows_of

Z = jacksboro()[:90, :110].astype("f4")
DEGREES = rasterio.Affine(0.01, 0, 179.5, 0, -0.01, 61)
COLUMNS = ["id", "east", "north", "moved", "up_area", "status"]


def some_cells(codes, count):
    """Random cells with data, of which half have the largest flows."""
    flows = thalweg.emflow(input_direction=codes, input_format="power2", outputs="accumulation")
    cells = np.argwhere(flows["accumulation"] > 0)
    ranked = cells[np.argsort(-flows["accumulation"][tuple(cells.T)], kind="stable")]
    rng = np.random.default_rng(codes.size)
    large = rng.permutation(ranked[: 1 + len(ranked) // 8])[:count]
    return np.unique(np.vstack([ranked[:1], large, rng.permutation(cells)[:count]]), axis=0)


def check_against_plain_code(codes, side, count):
    cells = some_cells(codes, count)
    if not len(cells):
        return
    with squeezed(side), Flow.from_direction(codes, input_format="power2") as flow:
        basins = flow.delineate(outlets=cells)
        paths = flow.trace(outlets=cells)
        whole = flow.basins(cells, whole=True).vector
    assert basins["geometry"].tolist() == whole["geometry"].tolist()
    assert_array_equal(basins["up_area"], whole["up_area"])
    to = plain.receivers(codes)
    ways = {cell: plain.path(to, cell) for cell in to}
    left, top = basins["east"][0] - cells[0, 1] - 0.5, basins["north"][0] + cells[0, 0] + 0.5
    place = rasterio.Affine(1, 0, left, 0, -1, top)
    for i, cell in enumerate(map(tuple, cells.tolist())):
        polygon = shapely.from_wkb(basins["geometry"][i])
        inside = rasterio.features.geometry_mask([polygon], codes.shape, place, invert=True)
        assert polygon.is_valid
        assert {*map(tuple, np.argwhere(inside).tolist())} == {c for c in to if cell in ways[c]}
        profile = paths["profile"][i]
        assert_allclose(
            np.c_[profile["east"], profile["north"]], [centre(*c, place) for c in ways[cell]]
        )
        assert paths["length"][i] == pytest.approx(plain.length(ways[cell]))
        assert profile["up_area"][0] == inside.sum()


@given(terrains(), sides, st.booleans(), st.booleans())
def test_any_cell_of_any_terrain(z, side, is_rough, has_sinks):
    codes = directions(z, is_rough)
    codes[scattered(z) & (codes > 0) & has_sinks] = 0
    check_against_plain_code(codes, side, 1 if CHECKED else 6)


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3, 4, 6]))
def test_flows_that_cross_on_diagonals(seed, side):
    """Random directions down a random surface interlace, so basins have islands and holes."""
    rng = np.random.default_rng(seed)
    size = 9 if CHECKED else 5 * side + 3
    z = np.pad(rng.random((size, size)) * 3 + np.arange(size), 1, constant_values=-1)
    shifts = [(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)]
    is_lower = np.array([np.roll(z, (-r, -c), (0, 1)) < z for r, c in shifts])[:, 1:-1, 1:-1]
    liking = is_lower * rng.random(is_lower.shape) * np.tile([1, 4], 4)[:, None, None]
    codes = np.where(is_lower.any(axis=0), 2 ** liking.argmax(axis=0), 0)
    check_against_plain_code(codes, side, 1 if CHECKED else 5)


@pytest.mark.parametrize("side", [3, 4])
def test_every_cell_of_a_slope_whose_outlets_cross_into_whole_tiles(side):
    """The cell that an outlet flows into has the outlet's label, and is not in its basin."""
    size = 9 if CHECKED else 4 * side
    codes = np.random.default_rng(side).choice([2, 4, 8], (size, size))
    check_against_plain_code(codes, side, 1 if CHECKED else codes.size)


def test_a_kept_sink_and_a_gap_are_holes(folder):
    row, col = np.ogrid[:60, :60]
    z = (0.5 * abs(col - 30) + 0.3 * (60 - row)).astype("f4")
    cone = np.hypot(row - 21, col - 15)
    z += (cone < 6) * np.where(cone < 3, 5 * cone - 8, 12 - 2 * cone)  # A hill with a crater.
    z[40:42, 44:46] = np.nan
    with squeezed(5):
        run(f"run {save('z.tif', z)} out --keep-depth 3 --threshold 20")
        run(f"delineate out {at((59, 30))} --vector d.gpkg")
    run(f"basins --direction out/direction.tif {at((59, 30))} --whole --vector b.gpkg")
    [geometry] = features("d.gpkg")["geometry"]
    assert geometry == features("b.gpkg")["geometry"][0]
    holes = [
        shapely.Polygon(ring)
        for part in shapely.from_wkb(geometry).geoms
        for ring in part.interiors
    ]
    for cell in ((21, 15), (40, 44)):
        assert any(hole.contains(shapely.Point(centre(*cell))) for hole in holes)


@pytest.mark.parametrize(
    "snapping",
    [
        "",
        "--snap 60",
        "--snap 90 --snap-to stream --threshold 200",
        "--snap 90 --snap-to area --area-column km2",
        "--snap 60 --accumulation z.tif",
    ],
)
@pytest.mark.parametrize("grid", ["utm", "degrees", "turned"])
def test_the_command_is_basins_with_whole(folder, snapping, grid):
    place, crs = (DEGREES, "EPSG:4326") if grid == "degrees" else (UTM, "EPSG:32633")
    z = np.where(np.isnan(terrain(3, *Z.shape, nulls="blobs")), np.nan, Z).astype("f4")
    cells = np.random.default_rng(1).uniform(-3, 95, (25, 2))
    points = [*(centre(*cell, place) for cell in cells), centre(*cells[0], place)]
    lines = (
        f"0{i}=,{x},{y},{0.003 * i * (1 + 6000 * (grid == 'degrees'))}"
        for i, (x, y) in enumerate(points)
    )
    (folder / "g.csv").write_text("name,x,y,km2\n" + "\n".join(lines))
    if grid == "turned":
        z, place = z[::-1, ::-1], place * rasterio.Affine(-1, 0, z.shape[1], 0, -1, z.shape[0])
    if grid == "degrees":
        snapping = snapping.replace("60", "4000").replace("90", "6000")
    options = f"--outlets g.csv --id-column name {snapping}"
    with squeezed(16):
        run(f"run {save('z.tif', z, place, crs)} out --format taudem")
        said = run(f"delineate out {options} --vector d.gpkg --table d.csv")
    line = f"basins --direction out/direction.tif {options} -w --vector b.gpkg --table b.csv -q"
    assert said == run(line)
    expected = [{name: row[name] for name in COLUMNS} for row in rows_of("b.csv")]
    assert rows_of("d.csv") == expected
    statuses = {row["status"] for row in expected}
    assert statuses > {"ok", "outside"}
    ours = features("d.gpkg")
    assert list(ours) == [*COLUMNS, "geometry"]
    assert ours["geometry"].tolist() == features("b.gpkg")["geometry"].tolist()


def test_snapping_to_the_streams_of_the_run(folder):
    line = f"{at((40, 40), (70, 21))} --snap 200 --snap-to stream"
    run(f"run {save('z.tif', Z)} out --threshold 150 --min-length 90 {line}")
    run(f"delineate {line} --table d.csv out")
    for ours, theirs in zip(rows_of("d.csv"), rows_of("out/gauges.csv"), strict=True):
        assert ours == {name: theirs[name] for name in COLUMNS} | {"id": theirs["cat"]}
        assert float(ours["moved"]) > 0


def test_lakes_are_outlets_too(folder):
    lakes = np.zeros(Z.shape, "i4")
    lakes[30:40, 30:50], lakes[70:75, 5:9] = 7, 3
    run(f"run {save('z.tif', Z)} out")
    said = run(f"delineate out --outlets {save('l.tif', lakes)} --vector d.gpkg --table d.csv")
    run("basins --direction out/direction.tif --outlets l.tif -w --vector b.gpkg")
    assert "a pass over the whole terrain" in said
    assert [row["id"] for row in rows_of("d.csv")] == ["3", "7"]
    for name in ("geometry", "up_area"):
        assert_array_equal(features("d.gpkg")[name], features("b.gpkg")[name])


def test_a_path_with_its_profile(folder):
    cells = (20, 60), (200, 0), (88, 2)
    with squeezed(11):
        run(f"run {save('z.tif', Z, DEGREES, 'EPSG:4326')} out --keep-depth 5 --units meters")
        outputs = "--vector p.gpkg --table p.csv --profile z.csv"
        said = run(f"trace out {at(*cells, place=DEGREES)} {outputs}")
    assert "1 outside the region" in said
    run("basins --direction out/direction.tif --downstream-length l.tif")
    to = plain.receivers(np.nan_to_num(load("out/direction.tif"), nan=-1).astype(int))
    z, areas, lengths = (
        load(name) for name in ("out/conditioned.tif", "out/accumulation.tif", "l.tif")
    )
    rows, lines = rows_of("p.csv"), features("p.gpkg")["geometry"]
    assert (rows[1]["status"], rows[1]["length"], lines[1]) == ("outside", "", None)
    for i in (0, 2):
        way = plain.path(to, cells[i])
        along = tuple(np.transpose(way))
        profile = [row for row in rows_of("z.csv") if row["id"] == rows[i]["id"]]
        column = {name: [float(row[name]) for row in profile] for name in profile[0]}
        assert_allclose(shapely.from_wkb(lines[i]).coords, [centre(*c, DEGREES) for c in way])
        assert_allclose(column["distance"], lengths[cells[i]] - lengths[along], atol=1e-3)
        assert_allclose(column["up_area"], areas[along], 1e-9)
        assert_array_equal(column["elevation"], z[along])
        assert float(rows[i]["length"]) == pytest.approx(lengths[cells[i]], 1e-8)
        assert float(rows[i]["drop"]) == z[way[0]] - z[way[-1]]
        assert rows[i]["end"] == ("sink" if load("out/sinks.tif")[way[-1]] > 0 else "edge")
    assert {rows[0]["end"], rows[2]["end"]} == {"sink", "edge"}


def test_an_open_flow_reads_the_terrain_only_for_other_questions(folder):
    run(f"run {save('z.tif', Z)} out")
    x, y = centre(45, 52)
    stats = {}
    with Flow.open(folder / "out", stats=stats) as flow, Flow.from_elevation("z.tif") as fresh:
        basins = flow.delineate(x, y, snap=50)
        paths = flow.trace([x, x + 100], [y, y])
        assert "read" not in stats["phase_seconds"]
        assert basins["geometry"] == fresh.delineate(x, y, snap=50)["geometry"]
        assert (
            basins["geometry"]
            == flow.basins(coordinates=[(x, y)], snap=50, whole=True).vector["geometry"]
        )
        assert_array_equal(paths["drop"], fresh.trace([x, x + 100], [y, y])["drop"])
        assert paths["profile"][0]["elevation"][0] == flow.elevation[45, 52]
        assert_array_equal(flow.upstream(1), load("out/accumulation.tif"))
        with pytest.raises(ThalwegError, match="is an input"):
            flow.elevation.save("out/hand.tif")
        with pytest.raises(ThalwegError, match="needs threshold"):
            fresh.delineate(x, y, snap=50, snap_to="stream")
        for point in ((), (x,), ([x, x], y), ("east", y)):
            with pytest.raises(ThalwegError, match="x and y"):
                flow.delineate(*point)
        with pytest.raises(ThalwegError, match="swapped"):
            flow.trace(y, x)
        assert flow.delineate(x, y, snap=50)["up_area"] == basins["up_area"]
    with pytest.raises(ThalwegError, match="closed"):
        flow.delineate(x, y)


def test_only_the_tiles_on_the_outline_are_read(monkeypatch):
    """A valley of 30 x 30 tiles drains to one cell."""
    codes = np.where(np.arange(120) < 60, 1, 16) * np.ones((120, 1), int)
    codes[:, 60] = 4
    counts = []
    on_threads = basin._on_threads
    monkeypatch.setattr(
        basin, "_on_threads", lambda *given: counts.append(given[2].size) or on_threads(*given)
    )
    with (
        squeezed(4),
        Flow.from_direction(codes, input_format="power2", geometry=Geometry(2, 2)) as flow,
    ):
        assert flow.delineate(outlets=[(101, 60)])["up_area"] == 102 * 120 * 4
    assert counts[0] == 30


def test_bad_questions(folder):
    z = Z.copy()
    z[:9, :9] = np.nan
    run(f"run {save('z.tif', z)} out")
    assert "on NULL" in error(f"delineate out {at((2, 2))} --table d.csv")
    assert "No outlet is inside" in error("trace out --coordinates 1,2 --table d.csv")
    assert "--coordinates or --outlets" in error("delineate out --table d.csv", 2)
    assert "--vector, --table" in error(f"delineate out {at((20, 20))}", 2)
    assert "is an input" in error(
        f"delineate out {at((20, 20))} --vector out/network.gpkg --overwrite"
    )
    assert "needs the distance" in error(
        f"trace out {at((20, 20))} --snap-to stream --table d.csv"
    )
    assert attempt(f"trace out {at((20, 20))} --vector p.gpkg")[0] == 0
    assert "exists" in error(f"trace out {at((20, 20))} --vector p.gpkg")
    run(f"delineate out {at((20, 20))} --vector p.gpkg --overwrite")


def test_a_question_needs_no_scratch_space_for_the_terrain(folder, monkeypatch):
    run(f"run {save('z.tif', Z)} out")
    monkeypatch.setattr("thalweg.jobs.start._LEAST_DISK", 10**15)
    monkeypatch.setattr("thalweg.jobs.start._ENOUGH_DISK", 10**15)
    line = f"out {at((40, 40))} --snap 50 --table d.csv --overwrite -q"
    assert run(f"delineate {line}") == run(f"trace {line}") == ""
    assert "MB of scratch space" in error(f"delineate {line} --accumulation z.tif")
    with Flow.open("out") as flow:
        assert flow.delineate(*centre(40, 40), snap=50)["status"] == ["ok"]
        with pytest.raises(ThalwegError, match="MB of scratch space"):
            flow.upstream(1)


def test_coordinates_import_little(folder):
    run(f"run {save('z.tif', Z)} out")
    line = f"-X importtime -m thalweg delineate out {at((40, 40))} --snap 50"
    line += " --vector d.gpkg --table d.csv"
    said = subprocess.run(
        [sys.executable, *line.split()], env=ENV, capture_output=True, text=True
    )
    assert os.path.exists("d.gpkg")
    assert "thalweg.index.basin" in said.stderr
    for heavy in (
        "rasterio",
        "numpy.linalg",
        "numpy._typing",
        "tempfile",
        "thalweg.store.paged",
    ):
        assert heavy not in said.stderr
