"""The plugin's zip, its description of the jobs, and the command's side. These need no QGIS."""

import ast
import configparser
import json
import os
import re
import signal
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

import thalweg
from filing import COMMAND, ENV, load, run, save
from plugin.thalweg_qgis import command, description
from qgis_plugin.test_portable import NEEDS, REAL, never
from terrains import terrain
from thalweg.files.command import REQUEST, subcommand
from thalweg.jobs.job import job_named
from thalweg.jobs.modules import NAMES
from tools import plugin
from tools.install import CHECKOUT

ALGORITHMS = description.parse(plugin.described()).algorithms
SOURCES = sorted((CHECKOUT / "plugin/thalweg_qgis").glob("*.py"))


def test_the_zip_has_all_that_qgis_needs_and_this_versions_wheels(folder):
    ours = [f"thalweg-{thalweg.__version__}-py3-none-{tag}.whl" for tag in ("a", "b")]
    tool = [
        sys.executable,
        "-m",
        "tools.plugin",
        "--output",
        folder / "out",
        "--wheels",
        folder,
    ]
    refused = subprocess.run(tool, cwd=CHECKOUT, env=ENV, capture_output=True, text=True)
    assert refused.returncode and "has no wheel" in refused.stderr
    for name in (*ours, "thalweg-0.0.1-py3-none-a.whl"):
        Path(name).touch()
    subprocess.run(tool, cwd=CHECKOUT, env=ENV, check=True)
    assert os.listdir("out") == [f"thalweg_qgis-{thalweg.__version__}.zip"]
    with zipfile.ZipFile(f"out/{os.listdir('out')[0]}") as archive:
        archive.extractall("plugins")
    assert os.listdir("plugins") == ["thalweg_qgis"]
    home = Path("plugins/thalweg_qgis")
    assert sorted(os.listdir(home / "wheels")) == ours
    metadata = configparser.ConfigParser()
    metadata.read(home / "metadata.txt")
    assert metadata["general"]["version"] == thalweg.__version__
    for name in (metadata["general"]["icon"], "LICENSE", description.FILE, "provider.py"):
        assert (home / name).stat().st_size


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_the_source_needs_only_python_3_9_and_qgis(source):
    nodes = list(ast.walk(ast.parse(source.read_text("utf-8"), feature_version=(3, 9))))
    names = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    packages = {name.partition(".")[0] for name in names}
    assert packages <= {*sys.stdlib_module_names, "qgis", "processing", "osgeo"}


@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda one: one.name)
def test_the_description_has_the_commands_options_in_the_dialogs_words(algorithm):
    parameters = [*algorithm.inputs, *algorithm.outputs]
    names = [one.name for one in (*parameters, *algorithm.contents)]
    assert len(set(names)) == len(names)
    flags = {word for one in subcommand(algorithm.name).params for word in one.opts}
    assert {one.flag for one in parameters if one.name != "tiles"} <= {"", *flags}
    if algorithm.name in NAMES:
        options = job_named(algorithm.name).options()
        assert {n for n, o in options.items() if not getattr(o, "library_only", 0)} < set(names)
    assert any(one.default for one in algorithm.outputs)
    assert all(one.parent in names for one in parameters if one.parent)
    texts = [*algorithm.paragraphs, *(f"{one.label} {one.help}" for one in parameters)]
    assert [text for text in texts if re.search("--|[<>&`]", text)] == []


def test_every_column_is_a_field_of_its_layer():
    parameters = [one for algorithm in ALGORITHMS for one in algorithm.inputs]
    assert {one.kind for one in parameters if one.name.endswith("_column")} == {"field"}


def stops_in(path):
    return [float(item.get("value")) for item in ElementTree.parse(path).iter("item")]


@pytest.mark.parametrize(("dtype", "null"), [(np.int16, -9999), (np.uint16, 65535)])
def test_a_terrains_style_and_overviews_leave_out_its_nodata(folder, dtype, null):
    z = np.nan_to_num(terrain(1, 300, 280, nulls="seas") + 500, nan=null).astype(dtype)
    save("z.tif", z, nodata=null)
    command.run(REAL, NEEDS, ["pflood", "--elevation=z.tif", "--filled=f.tif"], print, never)
    stops = stops_in("f.qml")
    assert 450 < stops[0] < stops[-1] < 550
    with rasterio.open("f.tif") as file:
        assert file.overviews(1) == [4]
    run("pflood --elevation z.tif --filled plain.tif")
    assert_array_equal(load("f.tif"), load("plain.tif"))
    assert not os.path.exists("plain.qml")


def test_codes_of_64_bits_keep_their_overview(folder):
    save("z.tif", terrain(1, 300, 280, nulls="seas"))
    arguments = ["pfafstetter", "--elevation=z.tif", "--depth=12", "--output=codes.tif"]
    command.run(REAL, NEEDS, arguments, print, never)
    with (
        rasterio.open("codes.tif") as file,
        rasterio.open("codes.tif", overview_level=0) as small,
    ):
        assert_array_equal(small.read(1), file.read(1)[::4, ::4])
    assert stops_in("codes.qml")[-1] == 10**12 - 1


@pytest.mark.posix("preexec_fn")
def test_a_qgis_that_ignores_ctrl_c_can_still_cancel(folder):
    save("z.tif", terrain(1, 300, 280))
    Path("request").write_text(json.dumps(["run", "z.tif", "out"]))
    done = subprocess.run(
        REAL.words,
        input="",
        env=ENV | {REQUEST: "request", "THALWEG_TEST_STALL": "request"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert json.loads(done.stdout.split("\n")[-2])["text"].startswith("Stopped")
    assert done.returncode == 1 and not os.path.exists("out/direction.tif")


def test_the_plain_command_imports_nothing_of_this(folder):
    save("z.tif", terrain(1, 9, 9))
    words = [COMMAND[0], "-v", *COMMAND[1:], "pflood", "--elevation=z.tif", "--filled=f.tif"]
    said = subprocess.run(words, env=ENV, capture_output=True, text=True, check=True).stderr
    assert "import 'thalweg.files.session'" in said
    assert not re.search(r"import 'thalweg\.files\.(plugin|presenting|folder)", said)
