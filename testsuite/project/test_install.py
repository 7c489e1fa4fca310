"""Every way to install, each followed by a run from elsewhere, with the source gone."""

import contextlib
import os
import pty
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import thalweg
from terrains import terrain
from thalweg.gis import clib
from thalweg.native import build, cache, catalogue
from thalweg.system import machine
from tools import install, map_library, systems
from tools.install import CHECKOUT, MODULES, offline

Z = terrain(1, 30, 30, "terraces")
JOB = """
for z in whole single double; do
    r.terraflow.py --o elevation=$z accumulation=a direction=d filled=f
    r.pflood --o elevation=$z filled=f watershed=w
    r.emflow --o elevation=$z accumulation=e
    r.pfafstetter --o elevation=$z output=o
    r.thalweg.streams --o elevation=$z threshold=5 hand=h
    r.thalweg.basins --o elevation=$z basin=b table=b.csv
    r.terraflow.py -s --o elevation=$z direction=ways
    r.thalweg.stats --o direction=ways zones=b classes=w series=$z,$z table=t series_table=s
    r.thalweg.condition --o elevation=$z max_length=9 keep_depth=1 output=c
    r.thalweg.ponds --o elevation=$z rain=90 depth=p onset=n flow=q table=p.csv
done
"""
#: Jobs through the library, which must need neither a compiler nor numba.
LIBRARY_JOB = """
import shutil, sys, numpy, thalweg
for z in ("i4", "f4", "f8"):
    for job in (thalweg.terraflow, thalweg.pflood, thalweg.emflow, thalweg.pfafstetter):
        job(elevation=numpy.load(sys.argv[1]).astype(z))
assert not shutil.which("cc") and not {"numba", "llvmlite"} & set(sys.modules)
"""
#: The kernels that the suite has compiled. Another set would take minutes.
TARGET = machine.targets()[0]
KERNELS = Path(cache.folders(TARGET)[0])


class User:
    """Someone with GRASS, the system's Python, a copy of the source and a project."""

    def __init__(self, grass, home):
        self.grass, self.home, self.source = grass, home, home / "source"
        self.addons = home / ".grass8/addons"
        unwanted = shutil.ignore_patterns(".*", "build", "__pycache__")
        shutil.copytree(CHECKOUT, self.source, ignore=unwanted)
        for name, z in (
            ("whole", Z.astype(int)),
            ("single", Z.astype("f4")),
            ("double", Z + 0.1),
        ):
            grass.put(name, z)
        kept = {
            k: v for k, v in os.environ.items() if k.startswith(("PIP_", "SSL_", "REQUESTS_"))
        }
        self.installer = os.environ | {"GRASS_ADDON_BASE": str(self.addons), "PYTHONPATH": ""}
        self.installer["THALWEG_TARGETS"] = "native"
        self.env = kept | {"PATH": "/usr/bin:/bin", "HOME": str(home), "LC_ALL": "C.UTF-8"}

    def install(self, *command):
        return self.call(command, self.installer)

    def install_at_a_terminal(self, *command):
        """What a command shows on its terminal, although its output is captured."""
        ours, theirs = pty.openpty()
        # A session's leader takes the first terminal that it opens as its own.
        self.install("sh", "-c", 'exec "$@" <>"$0"', os.ttyname(theirs), *command)
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while more := terminal.read(4096):
                shown += more
        return shown.decode()

    def call(self, command, env):
        done = subprocess.run(
            command, env=env, cwd="/", capture_output=True, text=True, start_new_session=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stderr

    def in_grass(self, script, **env):
        return self.call(
            ["grass", self.grass.mapset, "--exec", "sh", "-ec", script], self.env | env
        )

    def run_the_job(self, **env):
        shutil.rmtree(self.source)
        said = self.in_grass(JOB, **env)
        assert_array_equal(self.grass.get("a"), thalweg.terraflow(Z + 0.1)["accumulation"])
        return said


@pytest.fixture
def user(grass, tmp_path):
    return User(grass, tmp_path / "home")


def test_make_install_and_uninstall(user):
    user.addons = user.home / "mes modules é"
    user.installer["GRASS_ADDON_BASE"] = user.env["GRASS_ADDON_BASE"] = str(user.addons)
    (user.addons / "scripts").mkdir(parents=True)
    (user.addons / "scripts/r.other").touch()
    # From 8.4, GRASS keeps a clone of the official add-ons here.
    (user.addons / "grass-addons").mkdir()
    user.install("make", "-C", user.source, "install")
    page = (user.addons / "docs/html/r.pflood.html").read_text()
    assert "neighbors" in page
    assert (user.addons / "docs/html/r_pflood_maps.png").exists()
    assert not any((user.addons / "grass-addons").iterdir())

    def files():
        return {p: p.stat().st_mtime_ns for p in user.addons.rglob("*") if p.is_file()}

    before = files()
    subprocess.run(["chmod", "-R", "a-w", user.addons], check=True)
    assert "Compiling" not in user.run_the_job()
    assert files() == before
    subprocess.run(["chmod", "-R", "u+w", user.addons], check=True)
    user.install("make", "-C", CHECKOUT, "uninstall")
    assert [path.name for path in files()] == ["r.other"]


def test_g_extension_and_the_command_that_mends_it(user):
    # g.extension would download its list of official add-ons, to link the manuals.
    user.addons.mkdir(parents=True)
    (user.addons / "addons_paths.json").write_text('{"tree": []}')
    with offline(user.env) as env:
        said = user.in_grass(f"g.extension r.thalweg url={user.source}", **env)
    assert "successfully finished" in said
    assert "Thalweg needs the Python package" in said
    assert {path.name for path in (user.addons / "scripts").iterdir()} == set(MODULES)
    assert (user.addons / "docs/html/r.thalweg.html").exists()
    lines = user.in_grass("! r.pflood elevation=whole filled=f").splitlines()
    [at] = [n for n, line in enumerate(lines) if line.startswith("ERROR: Thalweg needs")]
    user.install("sh", "-c", lines[at + 1])
    user.run_the_job()


def check_the_pip_install(user, venv):
    """Nothing is compiled or written by the first runs, with GRASS or without."""
    assert {path.name for path in venv.glob("bin/r.*")} == set(MODULES)
    [compiled] = venv.glob("lib/*/site-packages/thalweg/native/compiled")
    wanted = {f"{KERNELS.name}/{kernel.stem(n)}.so" for kernel, n in build.forms()}
    wanted.add(f"{KERNELS.name}/{catalogue.NAME}")
    [page] = venv.glob("lib/*/site-packages/thalweg/files/viewer/page")
    assert sorted(os.listdir(page)) == sorted(os.listdir(map_library.PAGE))
    np.save(user.home / "z.npy", Z)
    alone = user.env | {"PATH": str(venv / "bin")}
    assert user.call(["python", "-c", LIBRARY_JOB, user.home / "z.npy"], alone) == ""
    user.call(["python", CHECKOUT / "tools/first_use.py", "--target", TARGET], alone)
    assert "Compiling" not in user.run_the_job(PATH=f"{user.env['PATH']}:{venv}/bin")
    assert not np.isnan(user.grass.get("o")).any()
    assert not (user.home / ".cache").exists()
    assert {str(path.relative_to(compiled)) for path in compiled.glob("*/*")} == wanted


def test_a_wheel_carries_the_current_kernels(user):
    (user.source / KERNELS.relative_to(CHECKOUT) / "thalweg.gone.0-0.so").touch()
    (user.source / map_library.PAGE.relative_to(CHECKOUT) / "leaflet.js").unlink()
    said = user.install(sys.executable, "-m", "build", "--wheel", "-o", user.home, user.source)
    assert "Compiling" not in said
    [wheel] = user.home.glob("*.whl")
    assert wheel.name.endswith(f"-py3-none-linux_{os.uname().machine}.whl")
    venv = user.home / "venv"
    user.install(sys.executable, "-m", "venv", venv)
    user.install(venv / "bin/pip", "install", "--no-compile", wheel)
    check_the_pip_install(user, venv)


@pytest.mark.slow
def test_pip_shows_the_compiling_from_a_git_url(user, tmp_path):
    git = ["git", "-C", user.source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    shutil.copy(CHECKOUT / ".gitignore", user.source)
    for command in (["init"], ["add", "."], ["commit", "-m", "source"]):
        user.install(*git, *command)
    # The installer's own folder of kernels, in which all but one are compiled already.
    mine = tmp_path / "cache/thalweg" / KERNELS.name
    shutil.copytree(KERNELS, mine, ignore=shutil.ignore_patterns("*.fill._raised.0-*"))
    pips = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pip")
    user.installer.setdefault("PIP_CACHE_DIR", str(pips))
    user.installer |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "PIP_COMPILE": "0"}
    venv, url = user.home / "venv", f"git+file://{user.source}"
    user.install(sys.executable, "-m", "venv", venv)
    shown = user.install_at_a_terminal(venv / "bin/pip", "install", "--no-compile", url)
    assert shown.count(f"Compiling 1 kernels for {TARGET}") == 1
    assert "#] 1 of 1" in shown
    check_the_pip_install(user, venv)


def test_only_a_wheel_compiles_and_it_says_why_it_cannot(user):
    tools, out = user.home / "tools", user.home / "dist"
    user.install(
        sys.executable, "-m", "pip", "install", "--target", tools, "hatchling", "editables"
    )
    with open(user.source / "lib/thalweg/store/codec.py", "a") as file:
        file.write("\n@kernel\ndef wrong(n: int) -> int:\n    return n.missing\n")

    def hatch(target, **env):
        command = [sys.executable, "-m", "hatchling", "build", "-d", out, "-t", target]
        env = user.installer | {"PYTHONPATH": str(tools)} | env
        return subprocess.run(command, cwd=user.source, env=env, capture_output=True, text=True)

    assert hatch("sdist").returncode == hatch("wheel:editable").returncode == 0
    with (
        tarfile.open(*out.glob("*.tar.gz")) as sdist,
        zipfile.ZipFile(*out.glob("*.whl")) as link,
    ):
        names = sdist.getnames() + link.namelist()
    assert any(name.endswith("tools/wheel.py") for name in names)
    assert [name for name in names if "/compiled/" in name] == []
    for targets, cause in (
        ("native", f"codec.wrong failed for {TARGET} with TypingError"),
        ("native,z80", "native, but not z80."),
    ):
        done = hatch("wheel", THALWEG_TARGETS=targets)
        assert done.returncode
        assert cause in done.stderr.splitlines()[-1]


def test_a_new_module_needs_only_its_folder(user):
    new = user.source / "r.thalweg.new"
    new.mkdir()
    for old in (user.source / "r.emflow").glob("[!_]*"):
        text = old.read_bytes().replace(b"r.emflow", new.name.encode())
        (new / old.name.replace("r.emflow", new.name)).write_bytes(text)
    script = f"import install; install._install_modules(install.Path({str(user.addons)!r}))"
    user.installer["PYTHONPATH"] = str(user.source / "tools")
    user.install(sys.executable, "-c", script)
    assert {path.name for path in (user.addons / "scripts").iterdir()} == {*MODULES, new.name}
    assert "input_direction" in (user.addons / "docs/html/r.thalweg.new.html").read_text()


def test_the_addon_takes_only_its_own_packages(tmp_path, monkeypatch):
    (tmp_path / "lib/thalweg").mkdir(parents=True)
    (tmp_path / "lib/thalweg/packages.py").write_text('REQUIRED = ("numpy", "lz4")')
    (tmp_path / "pyproject.toml").write_text(
        "[project]\n"
        'dependencies = ["numpy>=1.24,<9", "numpy-groupies", "rasterio>=1", "lz4"]\n'
        'optional-dependencies = {demo = ["pillow"]}'
    )
    monkeypatch.setattr(install, "CHECKOUT", tmp_path)
    assert install.requirements("install") == ["numpy>=1.24,<9", "lz4"]
    assert install.requirements("demo")[-3:] == ["rasterio>=1", "lz4", "pillow"]


def test_cmake_builds_every_module_and_installs_with_the_python_it_is_given(tmp_path):
    # A stand-in for GRASS's own, which Debian's GRASS does not have.
    (tmp_path / "build_addon.cmake").write_text(
        "function(build_addon name)\n"
        '  cmake_parse_arguments(PARSE_ARGV 1 G "" "" "SOURCES;ADDONS;DOCFILES")\n'
        '  message(STATUS "Add-on ${name} in ${PROJECT_NAME}")\n'
        "  install(FILES ${G_SOURCES} ${G_DOCFILES} DESTINATION .)\n"
        "  foreach(addon ${G_ADDONS})\n"
        "    add_subdirectory(${addon})\n"
        "  endforeach()\n"
        "endfunction()\n"
    )
    python, build, prefix = (tmp_path / name for name in ("a python", "build", "add ons"))
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@" >"$0.arguments"')
    python.chmod(0o755)
    settings = {"CMAKE_MODULE_PATH": tmp_path, "CMAKE_INSTALL_PREFIX": prefix}
    options = [f"-D{k}={v}" for k, v in (settings | {"PYTHON_EXECUTABLE": python}).items()]
    said = subprocess.check_output(["cmake", "-S", CHECKOUT, "-B", build, *options], text=True)
    subprocess.run(["cmake", "--install", build], check=True)
    # g.extension takes the modules' names from project().
    names = ("r.thalweg", *MODULES)
    assert re.findall(r"Add-on (\S+) in (\S+)", said) == [(name, name) for name in names]
    assert {path.stem for path in prefix.glob("*.py")} == set(MODULES)
    assert {path.stem for path in prefix.glob("*.html")} == set(names)
    arguments = (tmp_path / "a python.arguments").read_text().splitlines()
    assert arguments == [str(CHECKOUT / "tools/install.py"), "library", str(prefix)]


@pytest.mark.parametrize(
    ("gisbase", "library"),
    [
        ("lib/grass82", "lib/grass82/lib/libgrass_raster.8.2.so"),
        ("lib/grass85", "lib/grass85/lib/libgrass_raster.8.5.dylib"),
        ("libexec/grass", "lib/libgrass_raster.so.8"),
        ("libexec/grass/", "lib64/libgrass_raster.so.8.5.0"),
        ("libexec/grass", f"lib/{sysconfig.get_config_var('MULTIARCH')}/libgrass_raster.so"),
        ("lib/triplet/grass", "lib/triplet/libgrass_raster.so"),
        ("libexec/grass", "searched/libgrass_raster.so"),
    ],
)
def test_libraries_are_found_in_each_layout(tmp_path, monkeypatch, gisbase, library):
    path = tmp_path / library
    path.parent.mkdir(parents=True)
    for name in ("libgrass_raster3d.so", "libgrass_raster.a", "libgrass_raster.so.debug"):
        path.with_name(name).touch()
    (tmp_path / gisbase).mkdir(parents=True, exist_ok=True)
    monkeypatch.setenv("GISBASE", f"{tmp_path}/{gisbase}")
    monkeypatch.setenv("LD_LIBRARY_PATH", f":{tmp_path}/searched")
    with pytest.raises(SystemExit, match="ERROR: libgrass_raster is not in"):
        clib._path("raster")
    path.touch()
    assert clib._path("raster") == str(path)


def test_every_variadic_function_in_use_has_its_fixed_arguments_declared(grass):
    headers = Path(grass.env["GISBASE"], "include/grass/defs")
    text = (headers / "gis.h").read_text() + (headers / "raster.h").read_text()
    fixed = {n: a.count(",") for n, a in re.findall(r"(\w+)\(([^()]*)\.\.\.\)", text)}
    source = "".join(path.read_text() for path in (CHECKOUT / "lib").rglob("*.py"))
    used = set(re.findall(r"\b(?:G|Rast)_\w+", source)) & set(fixed)
    assert "G_fatal_error" in used
    script = (
        "from thalweg.gis import clib\n"
        f"for name in {sorted(used)}:\n"
        "    library = clib.gis() if name.startswith('G_') else clib.raster()\n"
        "    print(f'{name}={len(getattr(library, name).argtypes or ())}')"
    )
    grass.env["PYTHONPATH"] += f"{os.pathsep}{CHECKOUT / 'lib'}"
    assert grass.pairs(sys.executable, "-c", script) == {n: str(fixed[n]) for n in used}


def test_a_system_gets_the_hosts_index_but_not_its_folders():
    listing = [
        ":env:.default-timeout='180'",
        ":env:.index-url='https://first.invalid/simple'",
        ":env:.find-links='/wheels'",
        "global.index-url='https://second.invalid/simple'",
        "global.extra-index-url='file:///simple'",
        "download.proxy='http://third.invalid'",
    ]
    wanted = {"PIP_INDEX_URL": "https://first.invalid/simple", "PIP_TIMEOUT": "180"}
    assert systems.pip_settings(listing) == wanted


def test_mounts_in_a_system_are_seen():
    points = ["/", r"/my\040cache/sid", r"/my\040cache/sid/proc", r"/my\040cache/sid.partial"]
    table = "".join(f"none {point} tmpfs rw 0 0\n" for point in points)
    found = systems.mounts_in(Path("/my cache/sid"), table)
    assert found == ["/my cache/sid", "/my cache/sid/proc"]
