"""Putting the suite in a GRASS add-on folder, and taking it out.

``all`` installs everything, with its own Python packages. ``library FOLDER`` is the
part that GRASS's build does not do. ``remove`` undoes either.
"""

import compileall
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
MODULES = ("r.terraflow.py", "r.pflood", "r.emflow", "r.pfafstetter")
_LIBRARY = "etc/r.thalweg"
_FINISH = """
import sys
from thalweg import packages
if problem := packages.missing_packages():
    print("WARNING:", problem, file=sys.stderr)
else:
    from thalweg.native import build
    build.main()
"""


def addon_folder() -> Path:
    """Where GRASS looks for this user's add-ons."""
    if given := os.environ.get("GRASS_ADDON_BASE"):
        return Path(given).absolute()
    with tempfile.TemporaryDirectory() as folder:
        ask = [
            "grass",
            "-c",
            "XY",
            f"{folder}/project",
            "--exec",
            "printenv",
            "GRASS_ADDON_BASE",
        ]
        return Path(subprocess.check_output(ask, text=True, stderr=subprocess.DEVNULL).strip())


def offline() -> dict[str, str]:
    """An environment in which GRASS's manual builder does not ask the web for a commit."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        closed = f"http://127.0.0.1:{unused.getsockname()[1]}"
    return {"https_proxy": closed, "http_proxy": closed, "no_proxy": ""}


def install_library(base: Path, python: str) -> None:
    """Copy the library and compile it, or say which packages `python` lacks."""
    package = base / _LIBRARY / "thalweg"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(CHECKOUT / "lib/thalweg", package, ignore=shutil.ignore_patterns("*.pyc"))
    compileall.compile_dir(package, quiet=1)
    env = os.environ | {"PYTHONPATH": str(package.parent)}
    subprocess.run([python, "-c", _FINISH], env=env, check=True)


def _install_modules(base: Path) -> None:
    """Build scripts and manuals with GRASS's rules, which need a path without spaces."""
    gisbase = subprocess.check_output(["grass", "--config", "path"], text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(folder, "r.thalweg"), Path(folder, "built")
        for name in MODULES:
            shutil.copytree(CHECKOUT / name, source / name)
        for path in (CHECKOUT / "Makefile", *CHECKOUT.glob("r.thalweg.*")):
            shutil.copy(path, source)
        places = {"SCRIPTDIR": "scripts", "HTMLDIR": "docs/html", "MANBASEDIR": "docs/man"}
        places |= {"MDDIR": "docs/mkdocs", "ETC": "../etc", "STRINGDIR": ".."}
        built.mkdir()
        make = f"make MODULE_TOPDIR={gisbase} RUN_GISRC=$GISRC SOURCE_URL={source}"
        make += "".join(f" {name}={built / place}" for name, place in places.items())
        env = os.environ | offline() | {"MAKEFLAGS": "", "GRASS_ADDON_BASE": str(built)}
        # The manual builder needs the Python that GRASS was packaged for.
        env["PATH"] = os.pathsep.join(
            [os.path.dirname(shutil.which("grass") or ""), env["PATH"]]
        )
        command = ["grass", "-c", "XY", f"{folder}/project", "--exec", "sh", "-c", make]
        done = subprocess.run(command, cwd=source, env=env, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"Building the manuals failed:\n{done.stderr}")
        shutil.copytree(built, base, dirs_exist_ok=True)


def install_all(base: Path) -> None:
    """Install so that neither the checkout nor its environment is needed again."""
    _install_modules(base)
    private = base / _LIBRARY / f"packages-{sys.implementation.cache_tag}"
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--target"]
    subprocess.run([*pip, str(private), *project["dependencies"]], check=True)
    python = os.path.realpath(sys.executable)
    (base / _LIBRARY / "interpreter").write_bytes(os.fsencode(python))
    install_library(base, python)
    print(f"Installed {', '.join(MODULES)} in {base}")


def remove(base: Path) -> None:
    """Remove the suite's files, and no others."""
    shutil.rmtree(base / _LIBRARY, ignore_errors=True)
    pages = [
        f"{name}.{kind}" for name in (*MODULES, "r.thalweg") for kind in ("html", "md", "1")
    ]
    names = {*MODULES, *pages, *(path.name for path in CHECKOUT.glob("r.*/*.png"))}
    for folder in ("scripts", "docs/html", "docs/man/man1", "docs/mkdocs/source"):
        for name in names:
            (base / folder / name).unlink(missing_ok=True)
    print(f"Removed Thalweg from {base}")


if __name__ == "__main__":
    try:
        if sys.argv[1] == "library":
            install_library(Path(sys.argv[2]), sys.executable)
        else:
            {"all": install_all, "remove": remove}[sys.argv[1]](addon_folder())
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"ERROR: {error}")
