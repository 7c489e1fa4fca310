"""Nothing that a user has is lost, whatever it is called and whatever else is running."""

import os
import shutil
import sqlite3
import subprocess
import time

import numpy as np
import pyogrio
import pytest
import rasterio.shutil

import pausing
from filing import COMMAND, ENV, attempt, contents, error, load, run, save
from thalweg.files import outputs, ownership
from valley import rows_of, save_shapes, valley

BASINS = "basins --elevation z.tif --overwrite"
STREAMS = "streams --elevation z.tif --threshold 12 --overwrite"
MOUTH = "--coordinates 500205,3999945"


@pytest.fixture(autouse=True)
def dem(folder):
    save("z.tif", valley())


@pytest.fixture
def paused(tmp_path_factory):
    """Start a command line, and return its process once that has begun to write."""
    started, env = (
        [],
        pausing.environment(tmp_path_factory.mktemp("site"), ENV, "Writing files"),
    )

    def start(line):
        started.append(subprocess.Popen([*COMMAND, *line.split()], env=env))
        assert pausing.wait(started[-1])
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def hidden(folder="."):
    return sorted(name for name in os.listdir(folder) if name.startswith("."))


@pytest.mark.parametrize("name", ["p.gpkg:gauges", "p.gpkg", "GPKG:p.gpkg", "p.vrt"])
def test_a_vector_input_is_no_output_by_any_name(folder, name):
    save_shapes("p.gpkg", ["POINT (20 5)"], layer="gauges")
    source = "<SrcDataSource relativeToVRT='1'>p.gpkg</SrcDataSource>"
    (folder / "p.vrt").write_text(
        "<OGRVRTDataSource><OGRVRTLayer "
        f"name='gauges'>{source}</OGRVRTLayer></OGRVRTDataSource>"
    )
    assert "p.gpkg is an input" in error(f"{BASINS} --outlets {name} --vector p.gpkg")


@pytest.mark.parametrize(
    ("name", "part"), [("p.shp", "p.dbf"), ("p.shp", "p.prj"), ("p.tab", "p.map")]
)
def test_a_part_of_a_layer_is_no_output(name, part):
    save_shapes(name, ["POINT (20 5)"], {"site": ["a"]})
    line = f"{BASINS} --outlets {name} --basin b.tif --stats {part}"
    assert f"{part} is an input" in error(line)


def test_only_a_geopackage_of_our_own_layers_is_replaced():
    save_shapes("theirs.gpkg", ["POINT (1 1)"], layer="wells")
    for output in ("--vector", "--basin b.tif --stats"):
        assert "did not write (wells)" in error(f"{BASINS} {output} theirs.gpkg")
    for _ in range(2):
        run(f"run z.tif out {MOUTH} --overwrite")
        run("pfafstetter --elevation z.tif --vector units.gpkg --overwrite")
    save_shapes("out/network.gpkg", ["POINT (1 1)"], layer="my notes")
    assert "did not write (my notes)" in error("run z.tif out --overwrite")
    with sqlite3.connect("units.gpkg") as database:
        database.execute("CREATE TABLE layer_styles (qml)")
    database.close()
    assert ownership.foreign_layers("units.gpkg") == ["layer_styles"]


@pytest.mark.parametrize("source", ["s.tif", "vrt://s.tif?bands=1", "GTIFF_DIR:1:s.tif"])
def test_a_raster_is_an_input_at_any_depth(source):
    shutil.copy("z.tif", "s.tif")
    os.mkdir("deep")
    rasterio.shutil.copy("s.tif", "0.vrt", "VRT")
    with open("0.vrt") as file:
        text = file.read().replace('relativeToVRT="1"', 'relativeToVRT="0"')
    for name, inner in (("0.vrt", source), ("deep/1.vrt", "0.vrt"), ("2.vrt", "deep/1.vrt")):
        with open(name, "w") as file:
            file.write(text.replace(">s.tif<", f">{inner}<"))
    run("pflood --elevation 2.vrt --filled f.tif")
    assert "s.tif is an input" in error("pflood --elevation 2.vrt --filled s.tif --overwrite")


QUERY = pytest.param("a?b=c", marks=pytest.mark.posix("? in names"))


@pytest.mark.parametrize("name", ["r!", "a;b", QUERY, "a#b", "50%20", "x!y/z", "a.zip!b"])
def test_any_name_is_written_and_read(folder, name):
    (folder / "x!y").mkdir()
    for _ in range(2):
        run(f"{BASINS} {MOUTH} --snapped '{name}.gpkg'")
    run(f"{BASINS} --outlets '{name}.gpkg' --basin '{name}.tif'")
    shutil.copy(f"{name}.tif", "b.tif")
    assert (load("b.tif") == 1).all()


def test_an_output_that_was_not_written_removes_nothing(monkeypatch):
    run(f"{STREAMS} --vector v.gpkg")
    monkeypatch.setattr(outputs, "write_layer", lambda *arguments: None)
    assert "its draft has vanished" in error(f"{STREAMS} --vector v.gpkg")


@pytest.mark.parametrize(
    ("stem", "layer"),
    [("gpkg_rivers", "layer_gpkg_rivers"), ("(old) a", "layer_(old) a"), ("1 Río", "1 Río")],
)
def test_a_layer_gets_a_legal_name(stem, layer):
    run(f"{STREAMS} --vector '{stem}.gpkg'")
    assert pyogrio.list_layers(f"{stem}.gpkg")[:, 0].tolist() == [layer]


@pytest.mark.posix("names in bytes")
def test_a_name_that_is_not_utf8():
    odd = os.fsdecode(b"h\xf6he")
    shutil.copy("z.tif", f"{odd}.tif")
    shutil.copy(save_shapes("p.gpkg", ["POINT (1 1)"]), f"{odd}.gpkg")
    os.mkdir(odd)
    shutil.copy("z.tif", odd)
    for line in (
        f"pflood --elevation {odd}.tif --filled f.tif",
        f"pflood --elevation {odd} --filled f.tif",
        f"pflood --elevation z.tif --filled {odd}/f.tif",
        f"{STREAMS} --vector {odd}2.gpkg",
        f"{BASINS} --outlets {odd}.gpkg --basin b.tif",
        f"run z.tif {odd}2",
    ):
        assert "is not UTF-8; rename it" in error(line)


@pytest.mark.parametrize("flag", ["", "--overwrite"])
def test_the_later_of_two_runs_is_refused(paused, flag):
    first = paused("run z.tif out --threshold 12")
    assert "another run is writing it" in error(f"run z.tif out --threshold 99 {flag}")
    run("pflood --elevation z.tif --filled out/other.tif")
    pausing.resume(first)
    assert first.wait() == 0
    assert np.nanmax(load("out/link.tif")) > 0
    assert hidden("out") == []


def test_a_file_that_appears_meanwhile_is_not_replaced(folder, paused):
    process = paused("pflood --elevation z.tif --filled f.tif --depth d.tif")
    (folder / "d.tif").write_text("Somebody's")
    pausing.resume(process)
    assert process.wait() == 1
    assert sorted(os.listdir()) == ["d.tif", "z.tif"]
    assert (folder / "d.tif").read_text() == "Somebody's"


def test_the_next_run_removes_what_a_killed_one_left(folder, paused):
    killed = pausing.kill(paused("pflood --elevation z.tif --filled f.tif --depth d.tif"))
    assert ".f.part.tif.lock" in hidden()
    (folder / f".f.{killed}-1.part.tif").write_text("It may not have come so far")
    # Release 309b290 left drafts without locks. Another machine's run may be alive.
    living = [
        f".b.{os.getpid()}-1.part.tif",
        ".far.7-1.part.tif",
        ".far.part.tif.lock",
        ".notes.part",
    ]
    for name in (f".a.{killed}-1.part.gpkg-journal", *living):
        (folder / name).write_text("elsewhere")
    run("pflood --elevation z.tif --filled other.tif")
    assert hidden() == sorted(living)
    os.utime(".far.part.tif.lock", (time.time() - 30 * 86400,) * 2)
    run("pflood --elevation z.tif --filled f.tif")
    assert hidden() == [living[0], living[3]]


def test_a_new_run_leaves_only_its_own_files_and_the_users(folder):
    run(f"run z.tif out {MOUTH} --keep-depth 1")
    before = set(os.listdir("out"))
    (folder / "out/basin.tif.aux.xml").write_text("<PAMDataset/>")
    (folder / "out/notes.txt").write_text("Mine")
    (folder / "out/depressions.csv").write_text("my,own\n")
    run("run z.tif out --overwrite --depression out/sinks.tif")
    before -= {"basin.qml", "sinks.qml"}
    assert set(os.listdir("out")) == before - {"basin.tif", "gauges.csv"} | {"notes.txt"}
    save("out/basin.tif", valley())
    run("run z.tif out --overwrite")
    assert set(os.listdir("out")) == before - {"sinks.tif", "gauges.csv"} | {"notes.txt"}


def test_an_identifier_is_never_a_formula(folder):
    ids = ["=1+1", "@SUM(A1)", "+A1", "-2+3", "007", "-12", "+4.5", "a=b", "-"]
    lines = (f"{name},{500005 + 10 * col},3999945\n" for col, name in enumerate(ids))
    (folder / "g.csv").write_text("id,x,y\n" + "".join(lines))
    written = ["'" * (n < 4) + name for n, name in enumerate(ids)]
    run(f"{BASINS} --outlets g.csv --id-column id --table t.csv")
    assert [row["id"] for row in rows_of("t.csv")] == written
    run(f"{BASINS} --outlets t.csv --id-column id --table u.csv --snapped p.gpkg")
    assert [row["id"] for row in rows_of("u.csv")] == written
    assert pyogrio.raw.read("p.gpkg", columns=["id"])[3][0].tolist() == ids


def test_a_geopackage_on_a_full_disk(small_disk):
    save("z.tif", np.random.default_rng(0).random((900, 900)))
    before = contents()
    status, said = attempt(f"{STREAMS} --polygons {small_disk}/v.gpkg --quiet")
    assert (status, said.count("\n")) == (1, 1)
    assert said.endswith("No space left on device\n")
    assert contents() == before


def test_help_is_true_and_whole():
    def words(*arguments):
        text = subprocess.check_output([*COMMAND, *arguments, "--help"], env=ENV, text=True)
        return " ".join(text.split())

    summaries = words().partition("Commands:")[2]
    assert "..." not in summaries
    assert "a fill that keeps real sinks." in summaries
    assert "every place where water leaves" in words("basins")
    assert "every place where water leaves" not in words("run")
    assert "Default: none, and no basins" in words("run")
