"""Every way to install, each followed by a run from elsewhere, with the source gone."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import thalweg
from terrains import terrain
from thalweg.native import cache
from tools.install import CHECKOUT, MODULES, offline

Z = terrain(1, 30, 30, "terraces")
JOB = """
for z in whole single double; do
    r.terraflow.py --o elevation=$z accumulation=a direction=d filled=f
    r.pflood --o elevation=$z filled=f watershed=w
    r.emflow --o elevation=$z accumulation=e
    r.pfafstetter --o elevation=$z output=o
done
"""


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
        self.env = kept | {"PATH": "/usr/bin:/bin", "HOME": str(home), "LC_ALL": "C.UTF-8"}

    def install(self, *command):
        return self.call(command, self.installer)

    def call(self, command, env):
        done = subprocess.run(command, env=env, cwd="/", capture_output=True, text=True)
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
    user.install("make", "-C", user.source, "install")
    page = (user.addons / "docs/html/r.pflood.html").read_text()
    assert "neighbors" in page
    assert (user.addons / "docs/html/r_pflood_maps.png").exists()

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
    said = user.in_grass(f"g.extension r.thalweg url={user.source}", **offline())
    assert "Thalweg needs the Python package" in said
    assert {path.name for path in (user.addons / "scripts").iterdir()} == set(MODULES)
    assert (user.addons / "docs/html/r.thalweg.html").exists()
    lines = user.in_grass("! r.pflood elevation=whole filled=f").splitlines()
    [at] = [n for n, line in enumerate(lines) if line.startswith("ERROR: Thalweg needs")]
    user.install("sh", "-c", lines[at + 1])
    user.run_the_job()


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_pip(user, way):
    if way == "wheel":
        user.install(sys.executable, "-m", "build", "--wheel", "-o", user.home, user.source)
        [target] = user.home.glob("*.whl")
    else:
        git = [
            "git",
            "-C",
            user.source,
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@localhost",
        ]
        shutil.copy(CHECKOUT / ".gitignore", user.source)
        for command in (["init"], ["add", "."], ["commit", "-m", "source"]):
            user.install(*git, *command)
        target = f"git+file://{user.source}"
    venv = user.home / "venv"
    user.install(sys.executable, "-m", "venv", venv)
    user.install(venv / "bin/pip", "install", "--no-compile", target)
    # The user's own folder of kernels, in which all but one are compiled already.
    mine = user.home / ".cache/thalweg" / cache.folders()[0].name
    shutil.copytree(cache.folders()[0], mine, ignore=shutil.ignore_patterns("*._raise.0-*"))
    said = user.run_the_job(PATH=f"{user.env['PATH']}:{venv}/bin")
    assert said.count("Compiling 1 kernels") == 1
    assert not np.isnan(user.grass.get("o")).any()
