"""``make wheel``: wheels in `dist` for any systems, all from this one, that run at once."""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import thalweg
from thalweg.native import build
from thalweg.native.platforms import PLATFORMS
from thalweg.system import machine
from tools import map_library
from tools.install import CHECKOUT


def path_of(tag: str, folder: Path = CHECKOUT / "dist") -> Path:
    """Where the wheel for a platform is put."""
    return folder / f"thalweg-{thalweg.__version__}-py3-none-{tag}.whl"


def _glibc(tag: str) -> tuple[int, ...]:
    """The version of the C library that a tag for Linux asks for; the plain tag, any."""
    words = tag.split("_")
    return tuple(map(int, words[1:3])) if words[0] == "manylinux" else (sys.maxsize,)


def audit(wheel: Path, tag: str) -> None:
    """Have auditwheel confirm that a wheel for Linux needs no more than its tag says."""
    command = [sys.executable, "-m", "auditwheel", "show", "--json", str(wheel)]
    found = json.loads(subprocess.check_output(command))["overall_tag"]
    if _glibc(found) > _glibc(tag):
        wheel.unlink()
        sys.exit(f"ERROR: auditwheel finds that {wheel.name} would need the tag {found}")
    print(f"auditwheel finds {wheel.name} fit for {found}")


def make(tags: list[str], folder: Path) -> None:
    """Compile the kernels of all the wheels in one go, which is quicker; then pack each."""
    home = CHECKOUT / "build/kernels"
    build.build(build.forms(), [one for tag in tags for one in build.batches_for(tag, home)])
    map_library.install(is_at_hand=False)
    for tag in tags:
        command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(folder)]
        env = os.environ | {"THALWEG_PLATFORM": tag}
        subprocess.run(command, cwd=CHECKOUT, env=env, check=True)
        if tag.startswith("manylinux"):
            audit(path_of(tag, folder), tag)


def main() -> None:
    """Make the wheels that the command line names; by default, that of this system."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=CHECKOUT / "dist")
    parser.add_argument("tags", nargs="*", help=f"all, or any of {', '.join(PLATFORMS)}")
    given = parser.parse_args()
    own = [tag for tag, one in PLATFORMS.items() if one.architecture == machine.architecture()]
    tags = list(PLATFORMS) if given.tags == ["all"] else list(dict.fromkeys(given.tags or own))
    if not tags:
        parser.error(f"there is no wheel for {machine.architecture()}; use pip wheel")
    make(tags, given.folder.resolve())


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"ERROR: {error}")
