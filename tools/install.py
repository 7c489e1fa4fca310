"""Putting the suite in a GRASS add-on folder, and taking it out.

``all`` installs everything, with its own Python packages. ``library FOLDER`` is the
part that GRASS's build does not do. ``remove`` undoes either. ``offline COMMAND...`` keeps
GRASS's tools off the web, and ``requirements PURPOSE`` lists what a make target needs.
"""

import compileall
import contextlib
import os
import re
import runpy
import shutil
import socket
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
MODULES = tuple(sorted(path.parent.name for path in CHECKOUT.glob("r.*/Makefile")))
_EXTRAS = {
    "demo": ("demo",),
    "test": ("demo", "cluster", "dev", "docs", "wheel"),
    "benchmark": ("demo", "cluster", "benchmark"),
    "wheel": ("wheel",),
    "trial": ("cluster", "trial"),
}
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


def requirements(purpose: str) -> list[str]:
    """What pip must install for a make target. The add-on needs less than the library."""
    settings = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    project = settings["project"]
    if purpose == "install":
        # Importing thalweg could need the very packages that are being listed.
        names = runpy.run_path(str(CHECKOUT / "lib/thalweg/packages.py"))["REQUIRED"]
        lines = [line for line in project["dependencies"] if "win32" not in line]
        bounded = {re.split(r"[^\w.-]", line)[0]: line for line in lines}
        return [bounded[name] for name in names]
    groups = project["optional-dependencies"] | settings.get("dependency-groups", {})
    extras = [groups[name] for name in _EXTRAS[purpose]]
    return [line for group in (project["dependencies"], *extras) for line in group]


@contextlib.contextmanager
def offline(env: dict[str, str]) -> Iterator[dict[str, str]]:
    """`env`, changed so that GRASS's manual builder and g.extension need no web.

    They ask GitHub for a commit, and may be refused. From 8.4 they also clone the
    official add-ons, which must succeed: git is led to an empty repository instead.
    """
    env = {k: v for k, v in env.items() if not k.startswith(("GIT_", "GRASS_PROXY"))}
    with tempfile.TemporaryDirectory() as folder, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        env |= {"https_proxy": proxy, "http_proxy": proxy, "no_proxy": ""}
        env |= {"GIT_CONFIG_GLOBAL": f"{folder}/config", "GIT_CONFIG_NOSYSTEM": "1"}
        if shutil.which("git"):
            repository = f"{folder}/grass-addons"
            for arguments in (
                ["config", "--global", f"url.{folder}/.insteadOf", "https://github.com/OSGeo/"],
                ["config", "--global", "user.name", "nobody"],
                ["config", "--global", "user.email", "nobody@localhost"],
                ["init", "--quiet", "--initial-branch=grass8", repository],
                ["-C", repository, "commit", "--quiet", "--allow-empty", "--message=Empty"],
            ):
                subprocess.run(["git", *arguments], env=env, check=True)
        yield env


def install_library(base: Path, python: str) -> None:
    """Copy the library and compile it, or say which packages `python` lacks."""
    package = base / _LIBRARY / "thalweg"
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(CHECKOUT / "lib/thalweg", package, ignore=shutil.ignore_patterns("*.pyc"))
    compileall.compile_dir(package, quiet=1)
    env = os.environ | {"PYTHONPATH": str(package.parent)}
    subprocess.run([python, "-c", _FINISH], env=env, check=True)


def _build_command(source: Path, built: Path) -> list[str]:
    """The command that, in a GRASS session, builds scripts and manuals into `built`."""
    gisbase = subprocess.check_output(["grass", "--config", "path"], text=True).strip()
    if not Path(gisbase, "include/Make").is_dir():
        # GRASS was built with CMake, and g.extension knows the settings that it used.
        return ["g.extension", "r.thalweg", f"url={source}", f"prefix={built}"]
    places = {"SCRIPTDIR": "scripts", "HTMLDIR": "docs/html", "MANBASEDIR": "docs/man"}
    places |= {"MDDIR": "docs/mkdocs", "ETC": "etc", "STRINGDIR": "."}
    variables = [f"{name}={built / place}" for name, place in places.items()]
    variables += [f"MODULE_TOPDIR={gisbase}", f"SOURCE_URL={source}"]
    return ["sh", "-c", 'make RUN_GISRC="$GISRC" "$@"', "make", *variables]


def _install_modules(base: Path) -> None:
    """Build scripts and manuals with GRASS's rules, which need a path without spaces."""
    with tempfile.TemporaryDirectory() as folder, offline(dict(os.environ)) as env:
        source, built = Path(folder, "r.thalweg"), Path(folder, "built")
        for name in (*MODULES, "tools"):
            shutil.copytree(CHECKOUT / name, source / name)
        for name in ("Makefile", "CMakeLists.txt", "r.thalweg.html", "r.thalweg.md"):
            shutil.copy(CHECKOUT / name, source)
        built.mkdir()
        env |= {"MAKEFLAGS": "", "GRASS_ADDON_BASE": str(built)}
        # The manual builder needs the Python that GRASS was packaged for.
        env["PATH"] = os.pathsep.join(
            [os.path.dirname(shutil.which("grass") or ""), env["PATH"]]
        )
        session = ["grass", "-c", "XY", f"{folder}/project", "--exec"]
        command = [*session, *_build_command(source, built)]
        done = subprocess.run(command, cwd=source, env=env, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"Building the manuals failed:\n{done.stderr}")
        # The rest of what GRASS leaves there would replace the user's own.
        for name in ("scripts", "docs"):
            shutil.copytree(built / name, base / name, dirs_exist_ok=True)


def install_all(base: Path) -> None:
    """Install so that neither the checkout nor its environment is needed again."""
    private = base / _LIBRARY / f"packages-{sys.implementation.cache_tag}"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--upgrade", "--target"]
    subprocess.run([*pip, str(private), *requirements("install")], check=True)
    _install_modules(base)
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


def main(arguments: list[str]) -> None:
    """Do one of the things in this file's docstring."""
    match arguments:
        case ["all"]:
            install_all(addon_folder())
        case ["remove"]:
            remove(addon_folder())
        case ["library", folder]:
            install_library(Path(folder), sys.executable)
        case ["requirements", purpose]:
            print(*requirements(purpose), sep="\n")
        case ["offline", *command] if command:
            with offline(dict(os.environ)) as env:
                sys.exit(subprocess.run(command, env=env, close_fds=False).returncode)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"ERROR: {error}")
