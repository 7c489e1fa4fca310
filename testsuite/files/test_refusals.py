"""Bad input and bad luck: one line that names the file and the cause, and nothing lost."""

import os
import signal
import subprocess

import numpy as np
import pytest
import rasterio.shutil
from rasterio import Affine

import pausing
import thalweg
from filing import COMMAND, ENV, UTM, contents, error, load, run, save
from terrains import terrain

Z = terrain(3, 90, 80).astype("f4")
FILL = "pflood --filled f.tif --elevation"


@pytest.fixture(autouse=True)
def dem(folder):
    save("z.tif", Z)


@pytest.mark.parametrize(
    ("driver", "name"),
    [("GTiff", "t.tif"), ("COG", "t.tif"), ("AAIGrid", "t.asc"), ("EHdr", "t.bil"),
     ("ENVI", "t.dat"), ("netCDF", "t.nc")],
)  # fmt: skip
def test_a_truncated_file(driver, name):
    rasterio.shutil.copy("z.tif", name, driver)
    os.truncate(name, os.path.getsize(name) * 2 // 3)
    assert name in error(f"{FILL} {name}")


def test_files_that_are_no_rasters(folder):
    (folder / "notes.tif").write_text("Not a raster")
    (folder / "empty").mkdir()
    assert "missing.tif: No such file" in error(f"{FILL} missing.tif")
    for name in ("notes.tif", "empty"):
        assert f"Cannot read {name}" in error(f"{FILL} {name}")
    rasterio.shutil.copy(save("part.tif", Z), "v.vrt", "VRT")
    os.unlink("part.tif")
    assert "part.tif" in error(f"{FILL} v.vrt")


def test_grids_that_cannot_be_used():
    save("turned.tif", Z, UTM * Affine.rotation(5))
    assert "turned.tif is a rotated grid" in error(f"{FILL} turned.tif")
    save("three.tif", np.stack([Z, Z, Z]))
    assert "three.tif has 3 bands; choose one with --band" in error(f"{FILL} three.tif")
    assert "no band 4" in error(f"{FILL} three.tif --band 4")
    for cause, unfit, cells, transform, crs in (
        ("89 rows", None, Z[1:], UTM, "EPSG:32633"),
        ("its edges", "shifted", Z, UTM * Affine.translation(0.5, 0), "EPSG:32633"),
        ("its edges", "another size", Z, UTM * Affine.scale(2), "EPSG:32633"),
        ("coordinate system", "coordinate system", Z, UTM, "EPSG:32634"),
    ):
        save("other.tif", cells, transform, crs)
        said = error(f"{FILL} z.tif --depression other.tif")
        assert "other.tif is not on the grid of z.tif" in said
        assert cause in said
        assert not unfit or unfit in error(f"{FILL} z.tif other.tif")


def test_a_block_too_large_for_the_memory():
    save("one.tif", np.zeros((3000, 3000), "f4"), blockysize=3000, compress="deflate")
    assert "one.tif is stored in blocks of 3000 by 3000" in error(f"{FILL} one.tif --memory 8")


def test_outputs_that_exist_or_are_inputs(folder):
    run(f"{FILL} z.tif")
    (folder / "f.tif.aux.xml").write_text("<PAMDataset/>")
    assert "f.tif exists; give --overwrite" in error(f"{FILL} z.tif")
    link = "Z.TIF" if os.name == "nt" else "link.tif"
    if os.name != "nt":
        os.symlink("z.tif", link)
    rasterio.shutil.copy("z.tif", "z.vrt", "VRT")
    for given, output in (("z.tif", "./z.tif"), ("z.tif", link), ("z.vrt", "z.tif")):
        said = error(f"pflood --elevation {given} --filled {output} --overwrite")
        assert f"{output} is an input" in said
    assert "z.tif is an input" in error(f"{FILL} z.tif --stats z.tif --overwrite")
    assert "same file" in error(f"{FILL} z.tif --depth f.tif --overwrite")
    assert "there is no folder" in error("pflood --elevation z.tif --filled no/f.tif")
    assert "is a GeoTIFF" in error("pflood --elevation z.tif --filled f.asc")
    run(f"{FILL} {save('higher.tif', Z + 100)} --overwrite")
    assert load("f.tif").min() > 50
    assert not os.path.exists("f.tif.aux.xml")


def test_usage_and_the_names_of_options():
    for line, words in (
        ("terraflow --filled f.tif", "--elevation is required"),
        ("terraflow --elevation z.tif", "No output is named; give at least one of --filled"),
        ("emflow --filled f.tif", "either --elevation or --input-direction"),
        (f"{FILL} z.tif --neighbors 5", "--neighbors"),
        (f"{FILL} z.tif --colour red", "--colour"),
        ("pfafstetter --elevation z.tif --basin b.tif --coordinates 1,2,3", "pairs"),
        ("fill", "fill"),
    ):
        assert words in error(line, status=2)
    assert "--memory 1 is too small" in error(f"{FILL} z.tif --memory 1")
    ways = error("streams --elevation z.tif --link l.tif")
    assert ways.rstrip("\n").endswith("one of --threshold, --input-stream, --heads")
    said = subprocess.check_output([*COMMAND, "--version"], env=ENV, text=True)
    assert said == f"thalweg {thalweg.__version__}\n"


@pytest.mark.parametrize("room", [0, 300, 9000])
@pytest.mark.parametrize("output", ["--basin f.tif", "--table t.csv", "--vector v.gpkg"])
@pytest.mark.posix("setrlimit")
def test_a_disk_that_fills(output, room):
    """A limit on the size of files fails writes just as a full disk does."""
    import resource

    save("f.tif", Z)
    save("noise.tif", terrain(1, 300, 300, "noise"))
    before = contents()
    done = subprocess.run(
        [*COMMAND, *f"pfafstetter --elevation noise.tif --overwrite {output}".split()],
        env=ENV | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert not room or f"Error: Cannot write {output}: " in done.stderr
    assert contents() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.posix("pty")
def test_a_signal_while_writing_and_the_bar_on_a_terminal(number, tmp_path_factory):
    import pty

    save("big.tif", np.tile(Z, (30, 30)))
    before, (ours, theirs), said = contents(), pty.openpty(), b""
    line = "terraflow --elevation big.tif -s --filled f.tif --accumulation a.tif --tci t.tif"
    env = ENV | {"TQDM_NCOLS": "80", "TQDM_NROWS": "20"}
    env = pausing.environment(tmp_path_factory.mktemp("site"), env, "Writing files")
    with subprocess.Popen([*COMMAND, *line.split()], env=env, stderr=theirs) as process:
        while b"Writing files" not in said:
            said += os.read(ours, 4096)
        assert pausing.wait(process)
        process.send_signal(number)
        pausing.resume(process)
    while not said.endswith(b"\n"):
        said += os.read(ours, 65536)
    for end in (ours, theirs):
        os.close(end)
    assert process.returncode == 1
    assert b"%|" in said
    assert said.endswith(f"Error: Stopped by {number.name}; no output was changed\r\n".encode())
    assert contents() == before
