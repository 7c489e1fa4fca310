"""The parts of the plugin that need no QGIS: finding, starting, reading and cancelling the
command, and installing it. These tests use nothing that Windows lacks."""

import os
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest

import thalweg
from plugin.thalweg_qgis import command, installation, processes, pythons
from plugin.thalweg_qgis.description import Parameter
from plugin.thalweg_qgis.errors import Cancelled, Failure
from plugin.thalweg_qgis.wording import reworded
from thalweg.files.plugin import PROTOCOL

REAL = command.Command(
    [sys.executable, str(Path(__file__).with_name("stalling.py"))], "Mend it"
)
NEEDS = command.Needs(thalweg.__version__, PROTOCOL)
SYSTEMS = (
    "linux_x86_64 manylinux_2_17_x86_64 manylinux_2_17_aarch64 win_amd64 macosx_11_0_arm64"
)
WHEELS = [f"thalweg-0.1.0-py3-none-{system}.whl" for system in SYSTEMS.split()]
#: A package that answers as the command does, and needs no other.
STAND_IN = f"""import json
print(json.dumps(dict(event="hello", protocol={PROTOCOL}, version="{thalweg.__version__}")))
"""


def never():
    return False


@pytest.fixture
def awkward(tmp_path, monkeypatch):
    """A current folder with spaces and accents, and a terrain of 300 x 300 cells in it."""
    folder = tmp_path / "Río Ñ 水"
    folder.mkdir()
    monkeypatch.chdir(folder)
    header = "ncols 300\nnrows 300\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
    (folder / "z é.asc").write_text(header + (" ".join(map(str, range(300))) + "\n") * 300)
    return folder


def script(text):
    return command.Command([sys.executable, "-c", text], "Mend it")


def failure(found, *arguments, needs=NEEDS):
    with pytest.raises(Failure) as caught:
        command.run(found, needs, arguments, [].append, never)
    return str(caught.value)


def test_a_run_of_any_length_with_qgis_in_the_environment(awkward, monkeypatch):
    monkeypatch.setenv("PYTHONHOME", str(awkward))
    monkeypatch.setenv("GDAL_SKIP", "GTiff")
    terrain = str(awkward / "z é.asc")
    arguments = [
        "pflood",
        f"--elevation={terrain}",
        "--filled=f é.tif",
        *["--nprocs=1"] * 20_000,
    ]
    events = []
    assert list(command.run(REAL, NEEDS, arguments, events.append, never)) == ["filled"]
    assert {"f é.tif", "f é.qml"} < set(os.listdir())
    assert events[0]["event"] == "warning"
    assert events[0]["text"].startswith(f"{terrain} has no coordinate system")
    assert {"event": "phase", "text": "Writing files..."} in events
    assert events[-1]["percent"] == 100


def test_cancelling_leaves_no_output_and_no_scratch(awkward, monkeypatch):
    monkeypatch.setenv("THALWEG_TEST_STALL", str(awkward))
    os.mkdir("scratch")
    at_the_stall = []

    def hear(event):
        if event.get("text", "").startswith("stalled"):
            at_the_stall.extend([*os.listdir("scratch"), *os.listdir("out")])

    arguments = ["run", "z é.asc", "out", "--directory=scratch"]
    with pytest.raises(Cancelled):
        command.run(REAL, NEEDS, arguments, hear, lambda: bool(at_the_stall))
    assert len(at_the_stall) > 2
    assert sorted(path.name for path in awkward.rglob("*")) == ["scratch", "z é.asc"]


def test_a_program_that_does_not_stop_is_killed():
    lines = []
    words = [sys.executable, "-c", "import time; print('é', flush=True); time.sleep(600)"]
    assert processes.run(words, lines.append, lambda: bool(lines), grace=0.1) != 0
    assert lines == ["é"]


def test_errors_and_commands_that_are_unfit(awkward):
    assert failure(REAL, "pflood", "--elevation=no.tif", "--filled=f.tif").startswith(
        "Cannot read"
    )
    assert failure(REAL, "pflood", "--filled=f.tif") == "--elevation is required"
    assert "too old for this plugin (No such option" in failure(REAL, "pflood", "--new=1")
    assert "too old for this plugin (No such command" in failure(REAL, "new")
    fit = script(STAND_IN)
    assert "too old" in failure(fit, needs=NEEDS._replace(version="10.0"))
    assert "does not go with" in failure(fit, needs=NEEDS._replace(protocol=0))
    assert failure(script("print('thalweg 0.1.0')")).endswith(
        "too old for this plugin. Mend it"
    )
    assert "No module named 'gone'" in failure(script("import gone"))
    assert "unexpectedly, with exit status 1\nbad" in failure(script(STAND_IN + "exit('bad')"))
    assert failure(command.Command([str(awkward / "gone")], "")).startswith("Cannot start")


def test_the_order_of_finding(awkward, monkeypatch):
    monkeypatch.setenv("PATH", str(awkward))
    with pytest.raises(Failure, match='not installed yet: run "Install Thalweg"'):
        command.find("", None)
    program = awkward / ("thalweg.exe" if os.name == "nt" else "thalweg")
    program.touch(0o755)
    assert program.samefile(*command.find("", None).words)
    assert command.find("", "own").words == command.in_python("own")
    assert command.find(str(program), "own").words == [str(program)]
    assert command.find(sys.executable, "own").words == command.in_python(sys.executable)
    with pytest.raises(Failure, match="is set to gone, which is no program"):
        command.find("gone", "own")


def test_flags_become_titles_but_not_in_paths():
    snap = Parameter("snap", "number", "Snap", "", "", "--snap")
    files = {"/a --snap b.tif": "/a --snap b.tif", "C:\\t\\1.gpkg": "gauges"}
    text = "--snap 5 (--snap), --snap-to; /a --snap b.tif, --snap.tif C:\\t\\1.gpkg --snap."
    expected = "“Snap” 5 (“Snap”), --snap-to; /a --snap b.tif, --snap.tif gauges “Snap”."
    assert reworded(text, [snap], files) == expected


@pytest.mark.parametrize(
    ("system", "machine", "place"),
    [
        ("linux", "x86_64", 1),
        ("linux", "aarch64", 2),
        ("win32", "amd64", 3),
        ("darwin", "arm64", 4),
        ("darwin", "x86_64", None),
        ("win32", "arm64", None),
        ("win32", "2", None),
    ],
)
def test_the_wheel_that_fits(system, machine, place):
    python = pythons.Python("", "", (3, 12), system, machine, [])
    assert pythons.wheel_for(python, WHEELS) == (place and WHEELS[place])


def test_the_python_of_qgis_is_found_though_qgis_is_the_program(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "qgis-bin.exe"))
    monkeypatch.setenv("PATH", "")
    python, wheel = pythons.choose(
        [str(tmp_path / "gone"), *pythons.candidates()], WHEELS, never
    )
    assert Path(python.home).samefile(sys.base_prefix) and wheel in WHEELS
    with pytest.raises(Failure, match="has no build of Thalweg"):
        pythons.choose([python.program], [], never)
    monkeypatch.setattr(pythons, "LEAST", (4, 0))
    with pytest.raises(Failure, match=r"needs Python 4\.0 or later.*\n.* is Python 3\."):
        pythons.choose([python.program], WHEELS, never)


def test_osgeo4w_keeps_its_libraries_apart(tmp_path):
    (tmp_path / "bin").mkdir()
    python = pythons.Python("", str(tmp_path / "apps" / "Python312"), (3, 12), "win32", "", [])
    assert installation.library_folders(python) == [str(tmp_path / "bin")]
    assert installation.library_folders(python._replace(home=str(tmp_path / "a" / "b"))) == []


def stand_in_wheel(folder):
    path = folder / "thalweg-0.1.0-py3-none-any.whl"
    about = "thalweg-0.1.0.dist-info"
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr("thalweg/__main__.py", STAND_IN)
        wheel.writestr(
            f"{about}/METADATA", "Metadata-Version: 2.1\nName: thalweg\nVersion: 0.1.0\n"
        )
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{about}/RECORD", "")
    return str(path)


def test_an_installation_counts_only_once_it_is_whole(awkward, monkeypatch):
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_TARGET", str(awkward / "elsewhere"))
    home = awkward / "profile"
    for name in ("env-abandoned", "env-earlier"):
        (home / name).mkdir(parents=True)
        os.utime(home / name, (time.time() - 10**6,) * 2)
    (home / "current").write_text("env-earlier")
    assert installation.installed_python(home) is None
    python = pythons.choose([sys.executable], WHEELS, never)[0]
    wheel = stand_in_wheel(awkward)

    program = installation.Installer(home, NEEDS, [].append, never).install(python, wheel)
    assert installation.installed_python(home) == program
    files = sorted(home.iterdir())
    assert len(files) == 2 and not (awkward / "elsewhere").exists()

    with pytest.raises(Cancelled):
        installation.Installer(home, NEEDS, [].append, lambda: True).install(python, wheel)
    assert sorted(home.iterdir()) == files
    assert b"hello" in subprocess.check_output(command.in_python(program))
