"""A folder of results: from directions, of an earlier release, copied, changed or mixed."""

import contextlib
import os
import shutil
import sqlite3
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

from filing import UTM, contents, error, load, run, save
from squeeze import squeezed
from storing import as_released, at, centre, features, rewrite
from thalweg import Flow, ThalwegError
from thalweg.files.folder import layout
from thalweg.files.terminal import Terminal
from tools.samples import jacksboro

pytestmark = pytest.mark.usefixtures("folder")
Z = jacksboro()[:270, :300].astype("f4")
ASK = f"{at((130, 150))} --snap 200 --table d.csv --overwrite"
RASTERS = [f"{name}.tif" for name in (*layout.ROUTED, *layout.HEIGHTS)]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two runs on one grid, as this release and as 309b290 leave them."""
    home = tmp_path_factory.mktemp("runs")
    run(f"run '{save(home / 'z.tif', Z)}' '{home}/new'")
    run(f"run '{save(home / 'y.tif', Z[::-1])}' '{home}/other_new'")
    for name in ("new", "other_new"):
        shutil.copytree(home / name, home / name.replace("new", "old"))
        as_released(home / name.replace("new", "old"))
    return home


def answer(name):
    run(f"delineate '{name}' {ASK}")
    return Path("d.csv").read_text()


@pytest.mark.parametrize(("units", "sums"), [("cells", 1), ("hectares", 2)])
def test_the_index_shares_an_accumulation_of_cells(units, sums):
    with mock.patch.object(Terminal, "phase") as phase:
        run(f"run {save('z.tif', Z[:60, :70])} out --units {units}")
    assert phase.call_args_list.count(mock.call("Accumulating flow...")) == sums


def test_a_run_from_directions(runs):
    shutil.copytree(runs / "new", "out")
    merit = np.nan_to_num(load("out/direction.tif"), nan=247).astype("u1")
    expected = answer("out"), {name: load(f"out/{name}.tif") for name in layout.ROUTED}
    run(f"run {save('dir.tif', merit)} out --input-format power2 --overwrite {at((130, 150))}")
    assert answer("out") == expected[0]
    for name, cells in expected[1].items():
        assert_array_equal(load(f"out/{name}.tif"), cells)
    assert not [name for name in os.listdir("out") if name.startswith(layout.HEIGHTS)]
    assert np.isnan(features("out/network.gpkg", "streams")["gradient"]).all()
    page = Path("out/report.html").read_text()
    assert (page.count("<img"), "HAND" in page) == (1, False)
    with Flow.open("out") as flow:
        assert np.isnan(flow.trace(*centre(9, 9))["drop"])
        with pytest.raises(ThalwegError, match="no elevation"):
            flow.elevation.sum()
    for option in ("--rain 5", "--max-length 50", "--keep-depth 1", "--border closed"):
        assert option.split()[0][2:] in error(f"run dir.tif no --input-format power2 {option}")
    assert "Unknown direction code" in error(f"run '{runs}/z.tif' no --input-format power2 -q")
    assert "cycle" in error(
        f"run {save('c.tif', np.array([[1, 16]], 'u1'))} no -q --input-format power2"
    )
    assert "give --input-format auto" in run("run out/direction.tif heights")
    assert "by its metadata" in run("run out/direction.tif again --input-format auto")


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--format ldd --keep-depth 4 --units hectares --min-length 50",
        "--format 45degree --weight z.tif --threshold 90000 --split-length 200",
        "--format saga --burn l.geojson --burn-depth 9 --max-length 50 --rain 20",
        "--input-stream s.tif",
    ],
)
def test_a_folder_of_release_309b290_opens_and_stays_as_it_is(options):
    z = np.where(np.random.default_rng(0).random(Z.shape) < 0.001, np.nan, Z)[::-1]
    south_first = UTM * rasterio.Affine(1, 0, 0, 0, -1, len(z))
    save("s.tif", (np.random.default_rng(0).random(Z.shape) < 0.02).astype("u1"), south_first)
    line = [list(centre(20, 20)), list(centre(200, 250))]
    crs = '"crs": {"type": "name", "properties": {"name": "EPSG:32633"}}'
    Path("l.geojson").write_text(f'{{"type": "LineString", {crs}, "coordinates": {line}}}')
    run(f"run {save('z.tif', z, south_first)} new {options}")
    shutil.copytree("new", "old")
    as_released("old")
    before = contents()
    assert "Indexing old once" in run(f"delineate old {ASK}")
    assert contents().items() > before.items()
    assert run(f"delineate old {ASK}") == ""
    assert answer("old") == answer("new")
    old, new = (Path(age, layout.INDEX) for age in ("old", "new"))
    assert_array_equal(load(old / layout.ORDERS), load(new / layout.ORDERS))
    if "ldd" not in options:  # That format has sinks where water leaves.
        assert (old / layout.FLOW).read_bytes() == (new / layout.FLOW).read_bytes()
    for name in RASTERS:
        with (
            rasterio.open(f"old/{name}", overview_level=0) as old,
            rasterio.open(f"new/{name}", overview_level=0) as new,
        ):
            assert_array_equal(old.read(1), new.read(1))
        assert (
            Path(f"old/{name[:-4]}.qml").read_text() == Path(f"new/{name[:-4]}.qml").read_text()
        )
    run(f"run z.tif old {options} --overwrite")
    assert {path.name for path in Path("old").rglob("*")} == {
        path.name for path in Path("new").rglob("*")
    } - {layout.TIMES}


@pytest.mark.parametrize("age", ["old", "new"])
@pytest.mark.parametrize("name", [*RASTERS, "network.gpkg"])
def test_a_file_that_is_mixed_missing_or_cut_short(runs, age, name):
    shutil.copytree(runs / age, "out")
    whole = Path("out", name).read_bytes()
    shutil.copy2(runs / f"other_{age}" / name, "out")
    assert "from another run" in error(f"delineate out {ASK} -q")
    Path("out", name).write_bytes(whole[: len(whole) // 2])
    assert name in error(f"trace out {ASK} -q")
    os.remove(f"out/{name}")
    assert name in error("view out --no-browser")


@pytest.mark.parametrize("name", RASTERS)
def test_one_changed_cell_in_a_folder_with_no_record(runs, name):
    shutil.copytree(runs / "old", "out")
    is_stream = load("out/link.tif") > 0
    row, col = np.argwhere(is_stream[100:200, 100:200] == (name == "link.tif"))[0] + 100

    def change(cells):
        cells[row, col] = (
            (cells[row, col] * 4 % 255) if name == "direction.tif" else cells[row, col] + 3
        )
        return cells

    rewrite(f"out/{name}", change)
    assert "was changed" in error(f"delineate out {ASK} -q")


def flip(path, place, keeps_time=False):
    before = os.stat(path)
    data = bytearray(Path(path).read_bytes())
    data[place] ^= 4
    Path(path).write_bytes(data)
    if keeps_time:
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    "name", ["hand.tif", "network.gpkg", "thalweg-index/flow.bin", "thalweg-index/record.json"]
)
@pytest.mark.parametrize("place", [150, 1001, -2])
def test_one_changed_bit(runs, name, place):
    shutil.copytree(runs / "new", "out")
    flip(f"out/{name}", place)
    said = error(f"delineate out {ASK} -q")
    assert os.path.normpath(name) in said
    assert f"remove out{os.sep}thalweg-index" in said


@pytest.mark.parametrize("place", [9, 200, 15_000])
def test_an_index_that_rots_is_never_used(runs, place):
    shutil.copytree(runs / "new", "out")
    flip("out/thalweg-index/flow.bin", place, keeps_time=True)
    assert "flow.bin: it is damaged" in error(f"delineate out {at((9, 9))} --vector d.gpkg")
    shutil.rmtree("out/thalweg-index")
    assert answer("out") == answer(runs / "new")


def test_a_copy_is_read_once_and_a_change_is_seen_at_any_time(runs):
    shutil.copytree(runs / "new", "my copy é", copy_function=shutil.copy)
    with contextlib.closing(sqlite3.connect("my copy é/network.gpkg")) as database:
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA journal_mode = DELETE"
        )  # As QGIS does.
    assert "Checking the files" in run(f"delineate 'my copy é' {ASK}")
    assert run(f"delineate 'my copy é' {ASK}") == ""
    with Flow.open("my copy é") as flow:
        os.utime("my copy é/link.tif")
        assert flow.delineate(*centre(9, 9))["status"] == "ok"
        run(f"run '{runs}/y.tif' 'my copy é' --overwrite")
        for question in (lambda: flow.delineate(*centre(9, 9)), lambda: flow.upstream(1)):
            with pytest.raises(ThalwegError, match="from another run"):
                question()


def test_a_read_only_folder_is_indexed_in_the_cache(runs, folder, monkeypatch):
    shutil.copytree(runs / "old", "out")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
    with monkeypatch.context() as patch:
        patch.setattr(os, "access", lambda path, mode: False)  # Root may write anywhere.
        assert f"in {folder / 'cache/thalweg/folders'}" in run(f"delineate out {ASK}")
    assert sorted(os.listdir("out")) == sorted(os.listdir(runs / "old"))
    assert run(f"delineate out {ASK}") == ""
    run(f"run '{runs}/y.tif' out --overwrite")
    assert answer("out") == answer(runs / "other_new")


def test_an_index_of_other_tiles_is_made_again(runs):
    shutil.copytree(runs / "new", "out")
    with squeezed(40):
        assert "Indexing" in run(f"delineate out {ASK}")
    assert Path("d.csv").read_text() == answer(runs / "new")


def test_what_is_no_finished_folder(runs):
    assert "There is no folder" in error(f"delineate out {ASK}")
    assert "is a file" in error(f"delineate '{runs}/z.tif' {ASK}")
    os.mkdir("out")
    assert "no folder that thalweg run wrote" in error(f"delineate out {ASK}")
    assert "no folder that thalweg run wrote" in error(f"delineate . {ASK}")
    Path("out/.hand.1-1.part.tif").touch()
    assert "not finished" in error(f"delineate out {ASK}")
    shutil.copytree(runs / "old", "out", dirs_exist_ok=True)
    source = (
        f"<SimpleSource><SourceFilename>{runs}/old/hand.tif</SourceFilename></SimpleSource>"
    )
    Path("out/hand.tif").write_text(
        '<VRTDataset rasterXSize="300" rasterYSize="270">'
        f"<VRTRasterBand>{source}</VRTRasterBand></VRTDataset>"
    )
    assert f"Cannot read out{os.sep}hand.tif" in error(f"delineate out {ASK}")
