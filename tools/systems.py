"""``make systems``: try the checkout on minimal Debian systems, which are kept for next time.

Each is made by debootstrap and entered by chroot, in namespaces of its own, so that no mount
or process outlives the run. No folder of the host is mounted in it. A script in tools/trials
runs there: that of the system's name, or for the name of a Debian release, grass.sh.
"""

import argparse
import ast
import fcntl
import os
import re
import shutil
import ssl
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tools import wheels
from tools.install import CHECKOUT

_SOURCE = "root/thalweg"
_KERNELS = "lib/thalweg/native/compiled"
_BUNDLE = "etc/ssl/host-certificates.crt"
#: The variables in which pip, rattler-build and micromamba look for it.
_BUNDLE_NAMES = "PIP_CERT", "SSL_CERT_FILE", "MAMBA_SSL_VERIFY"
_ISOLATED = ["unshare", "--mount", "--propagation", "private", "--pid", "--kill-child"]
_ENTER = """
mount --bind "$0" "$0"
mount -t proc proc "$0/proc"
mount -t sysfs -o ro sysfs "$0/sys"
mount -t tmpfs tmpfs "$0/dev/shm"
mount -t devpts -o newinstance,ptmxmode=666 devpts "$0/dev/pts"
chroot "$0" env -i "$@"
"""


class Trial(NamedTuple):
    """What is tried on a system."""

    release: str
    script: str
    #: The tag of the wheel that is made for it beforehand, if any.
    wheel: str = ""
    needs_conda: bool = False


TRIALS = {
    "wheel": Trial("bookworm", "wheel", "manylinux_2_17_x86_64"),
    "arm": Trial("trixie", "arm", "manylinux_2_17_aarch64"),
    "windows": Trial("trixie", "windows", "win_amd64", needs_conda=True),
    "qgis": Trial("bookworm", "qgis", "manylinux_2_17_x86_64", needs_conda=True),
    "conda": Trial("trixie", "conda", needs_conda=True),
}


def _lines(*command: str) -> list[str]:
    return subprocess.check_output(command, text=True).splitlines()


def mirror() -> list[str]:
    """The Debian mirror of the host's apt. Without one, debootstrap uses its own."""
    form = "$(REPO_URI)"
    return _lines("apt-get", "indextargets", "--format", form, "Label: Debian")[:1]


def pip_settings(listing: list[str]) -> dict[str, str]:
    """What `pip config list` says of how to reach an index, as environment variables."""
    wanted = ("index-url", "extra-index-url", "trusted-host", "proxy", "cert", "timeout")
    sections = ("global", "install", ":env:")
    found = [m for line in listing if (m := re.fullmatch(r"([^.]+)\.([\w-]+)=(.*)", line))]
    settings = {}
    for section in sections:
        for match in found:
            key = match[2].removeprefix("default-")
            if match[1] == section and key in wanted:
                value = ast.literal_eval(match[3])
                if key.endswith("url"):  # The host's folders are out of reach.
                    value = " ".join(url for url in value.split() if url.startswith("http"))
                settings[f"PIP_{key.upper().replace('-', '_')}"] = value
    return {name: value for name, value in settings.items() if value}


def mounts_in(folder: Path, table: str) -> list[str]:
    """The mount points in or at `folder`, given the text of /proc/self/mounts."""
    escaped = (line.split()[1] for line in table.splitlines())
    points = (re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), text) for text in escaped)
    return [point for point in points if Path(point).is_relative_to(folder.resolve())]


def _remove(folder: Path) -> None:
    if mounted := mounts_in(folder, Path("/proc/self/mounts").read_text()):
        sys.exit(f"ERROR: {folder} must be removed, but {mounted[0]} is mounted")
    if folder.exists():
        shutil.rmtree(folder)


def bootstrap(root: Path, release: str) -> None:
    """Make a Debian release, with nothing added but make."""
    partial = root.with_name(f"{root.name}.partial")
    _remove(partial)
    options = ["--variant=minbase", "--include=make", release, str(partial), *mirror()]
    subprocess.run([*_ISOLATED, "debootstrap", *options], check=True)
    partial.rename(root)


def connect(root: Path) -> dict[str, str]:
    """Let the system reach packages as the host does; return the variables it needs."""
    for name in ("etc/resolv.conf", "etc/hosts"):
        (root / name).unlink(missing_ok=True)
        shutil.copy(f"/{name}", root / name)
    env = pip_settings(_lines(sys.executable, "-m", "pip", "config", "list"))
    env |= {name: os.environ[name] for name in os.environ if name.lower().endswith("_proxy")}
    pattern = r"Acquire::(https?::|Check-|Retries)"
    apt = [line for line in _lines("apt-config", "dump") if re.match(pattern, line)]
    if bundle := env.get("PIP_CERT") or ssl.get_default_verify_paths().cafile:
        (root / _BUNDLE).parent.mkdir(exist_ok=True)
        shutil.copy(bundle, root / _BUNDLE)
        env |= dict.fromkeys(_BUNDLE_NAMES, f"/{_BUNDLE}")
        apt.append(f'Acquire::https::CaInfo "/{_BUNDLE}";')
    (root / "etc/apt/apt.conf.d/90host").write_text("".join(f"{line}\n" for line in apt))
    return env


def copy_source(root: Path) -> None:
    """Replace the system's copy of the checkout, but keep the kernels it has compiled."""
    source, kept = root / _SOURCE, root / "root/kernels"
    if (source / _KERNELS).exists():
        _remove(kept)
        (source / _KERNELS).rename(kept)
    _remove(source)
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=CHECKOUT, text=True).split("\0"):
        if (CHECKOUT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, source / name)
    if kept.exists():
        kept.rename(source / _KERNELS)


def passes(root: Path, trial: Trial, tests: str, dem: Path | None) -> bool:
    """Whether everything works in the system at `root`, which is made if need be."""
    if not root.exists():
        bootstrap(root, trial.release)
    path = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
    env = {"HOME": "/root", "PATH": path, "LANG": "C.UTF-8", "THALWEG_TESTS": tests}
    env |= connect(root) | {"THALWEG_SYSTEM": root.name}
    copy_source(root)
    if trial.wheel:
        (root / _SOURCE / "dist").mkdir()
        shutil.copy(wheels.path_of(trial.wheel), root / _SOURCE / "dist")
    if trial.needs_conda:
        shutil.copy(str(shutil.which("micromamba")), root / "usr/local/bin/micromamba")
    command = ["sh", f"/{_SOURCE}/tools/trials/{trial.script}.sh"]
    if dem:
        shutil.copy(dem, root / f"root/dem{dem.suffix}")
        command.append(f"/root/dem{dem.suffix}")
    variables = [f"{name}={value}" for name, value in env.items()]
    enter = [*_ISOLATED, "sh", "-ec", _ENTER, str(root), *variables, *command]
    return subprocess.run(enter, stdin=subprocess.DEVNULL).returncode == 0


def main() -> None:
    """Try one system after another, and fail if any did."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, required=True, help="where systems are kept")
    parser.add_argument("--tests", required=True, help="arguments for pytest")
    parser.add_argument("--dem", type=Path, help="a raster to run on, besides the sample")
    parser.add_argument("names", nargs="+", help=f"Debian releases, or {', '.join(TRIALS)}")
    given = parser.parse_args()
    if os.geteuid():
        sys.exit("ERROR: debootstrap and chroot need root")
    if given.dem and not given.dem.is_file():
        sys.exit(f"ERROR: {given.dem} is not a file")
    trials = {name: TRIALS.get(name, Trial(name, "grass")) for name in given.names}
    for name, trial in trials.items():
        if not re.fullmatch("[a-z]+", name):
            sys.exit(f"ERROR: {name} is not the name of a Debian release")
        if trial.needs_conda and not shutil.which("micromamba"):
            sys.exit(f"ERROR: The system {name} needs micromamba on PATH")
    if tags := sorted({trial.wheel for trial in trials.values() if trial.wheel}):
        wheels.make(tags, CHECKOUT / "dist")
    given.folder.mkdir(parents=True, exist_ok=True)
    results = {}
    for name, trial in trials.items():
        with open(given.folder / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            results[name] = passes(given.folder.resolve() / name, trial, given.tests, given.dem)
    for name, passed in results.items():
        print(f"{name}: {'passed' if passed else 'FAILED'}")
    sys.exit(not all(results.values()))


if __name__ == "__main__":
    try:
        main()
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"ERROR: {error}")
