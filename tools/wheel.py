"""The build hook that puts kernels and the map library in a wheel; pyproject.toml names it.

The wheel is for this system, unless THALWEG_PLATFORM gives the tag of another; see `wheels`.
"""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

_COMPILE = """
import json, pathlib, sys
from thalweg.native import build
print(json.dumps(build.for_wheel(sys.argv[1], pathlib.Path(sys.argv[2]))))
"""


def _kernels(root: Path, tag: str) -> list[Path]:
    """Compile what is missing, in a process that imports the library from the source."""
    # pip's isolated environment is on PYTHONPATH too.
    path = os.pathsep.join(filter(None, [str(root / "lib"), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, "-B", "-c", _COMPILE, tag, root / "build/kernels"],
        env=os.environ | {"PYTHONPATH": path},
        stdout=subprocess.PIPE,
        text=True,
    )
    if done.returncode:
        cause = done.stdout.strip() or f"The compiler ended with status {done.returncode}."
        sys.exit(f"ERROR: The kernels could not be compiled. {cause}")
    return [Path(name) for name in json.loads(done.stdout.splitlines()[-1])]


def _platform() -> str:
    """This system's tag, with no promise about older C libraries, which is not checked."""
    return next(tag for tag in platform_tags() if not tag.startswith(("many", "musl")))


class Kernels(BuildHookInterface):  # type: ignore[misc, type-arg, unused-ignore]
    """Kernels do not use Python's C interface, so one wheel serves every Python."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Add the modules' scripts; and the kernels, which an editable install finds itself."""
        for script in sorted(Path(self.root).glob("r.*/r.*.py")):
            build_data["shared_scripts"][str(script)] = script.parent.name
        library = runpy.run_path(str(Path(self.root, "tools/map_library.py")))["install"](True)
        if version == "editable":
            return
        for path in library:
            build_data["force_include"][str(path)] = f"thalweg/files/viewer/page/{path.name}"
        tag = os.environ.get("THALWEG_PLATFORM", "")
        for path in _kernels(Path(self.root), tag):
            place = f"thalweg/native/compiled/{path.parent.name}/{path.name}"
            build_data["force_include"][str(path)] = place
        build_data.update(pure_python=False, tag=f"py3-none-{tag or _platform()}")
