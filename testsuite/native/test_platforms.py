"""Compiling for other systems. `make systems` runs what is made so."""

import re
import struct
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import thalweg
from thalweg.native import build, cache, catalogue, platforms
from thalweg.native.fingerprint import fingerprint
from thalweg.native.platforms import PLATFORMS
from thalweg.system import machine
from tools import wheels
from tools.install import CHECKOUT

#: It calls the C library for a logarithm.
WETNESS = "thalweg.accumulate.wetness._index"


def machine_of(data):
    """The kind of a library, and its number for the processor."""
    if data.startswith(b"\x7fELF"):
        return "ELF", *struct.unpack_from("<H", data, 18)
    if data.startswith(b"MZ"):
        return "PE", *struct.unpack_from("<H", data, struct.unpack_from("<I", data, 60)[0] + 4)
    return "Mach-O", *struct.unpack_from("<I", data, 4)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """One kernel for every platform, by the name of its folder without the digest."""
    home = tmp_path_factory.mktemp("kernels")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("THALWEG_TARGETS", raising=False)
        batches = [batch for tag in PLATFORMS for batch in build.batches_for(tag, home)]
    build.build([form for form in build.forms() if form[0].name == WETNESS][:1], batches)
    return {path.parent.name[:-17]: path for path in home.glob("*/thalweg.*")}


@pytest.mark.debian
def test_each_platform_gets_its_own_kind_of_library(built):
    assert {name: machine_of(path.read_bytes()) for name, path in built.items()} == {
        "linux-x86_64-x86-64-v3": ("ELF", 62),
        "linux-x86_64-x86-64": ("ELF", 62),
        "linux-aarch64-generic": ("ELF", 183),
        "win32-amd64-x86-64-v3": ("PE", 0x8664),
        "win32-amd64-x86-64": ("PE", 0x8664),
        "darwin-arm64-generic": ("Mach-O", 0x100000C),
    }
    assert all(cache.SYMBOL.encode() in path.read_bytes() for path in built.values())
    assert (
        built["win32-amd64-x86-64"].read_bytes() != built["win32-amd64-x86-64-v3"].read_bytes()
    )


@pytest.mark.debian
def test_auditwheel_passes_these_kernels_but_not_those_of_a_new_system(built, tmp_path):
    def audit(library, tag):
        with zipfile.ZipFile(path := wheels.path_of(tag, tmp_path), "w") as wheel:
            wheel.write(library, f"thalweg/{library.name}")
            wheel.writestr("thalweg-0.dist-info/WHEEL", f"Tag: py3-none-{tag}\n")
            wheel.writestr("thalweg-0.dist-info/RECORD", f"thalweg/{library.name},,\n")
        wheels.audit(path, tag)

    audit(built["linux-aarch64-generic"], "manylinux_2_17_aarch64")
    audit(own := built["linux-x86_64-x86-64"], "manylinux_2_17_x86_64")
    with pytest.raises(SystemExit, match="would need the tag manylinux_2_3"):
        audit(Path(cache.locate(own.stem)), f"manylinux_2_17_{machine.architecture()[6:]}")


def test_a_wheel_is_for_every_processor_unless_told_otherwise(monkeypatch, tmp_path, capsys):
    def targets(tag):
        return tuple(batch.target for batch in build.batches_for(tag, tmp_path))

    monkeypatch.delenv("THALWEG_TARGETS", raising=False)
    assert targets("") == machine.all_targets()
    monkeypatch.setenv("THALWEG_TARGETS", "native")
    assert targets("") == machine.targets()[:1]
    monkeypatch.setattr(platforms, "zig", lambda: None)
    for tag, cause in (
        ("amiga", "but not for amiga"),
        ("win_amd64", "needs the Python package"),
    ):
        with pytest.raises(SystemExit):
            targets(tag)
        assert cause in capsys.readouterr().out


def test_no_kernel_depends_on_the_system_that_compiled_it(pytestconfig):
    """For a wheel, the list was made on the system that built it."""
    if not pytestconfig.option.wheel:
        build.main()
        catalogue.listed.cache_clear()
    assert catalogue.listed() == {k.name: fingerprint(k.function) for k in build.kernels()}


def test_no_kernel_has_a_path_too_long_for_windows():
    home = r"C:\Users\firstname.lastname\AppData\Roaming\QGIS\QGIS3\profiles\default"
    folder = rf"{home}\thalweg\env-12345678\Lib\site-packages\thalweg\native\compiled"
    name = max((kernel.stem(variant) for kernel, variant in build.forms()), key=len)
    assert len(rf"{folder}\{cache.folder_name('win32-amd64', 'x86-64-v3')}\{name}.dll") < 260


@pytest.mark.parametrize(
    ("version", "expected"),
    [("[MSC v.1944 64 bit (AMD64)]", "amd64"), ("[MSC v.1944 64 bit (ARM64)]", "arm64")],
)
def test_on_windows_the_processor_is_that_of_python(monkeypatch, version, expected):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(sys, "version", f"3.13.1 (main) {version}")
        assert machine.architecture() == f"win32-{expected}"


def test_the_conda_recipe_has_the_version_and_the_dependencies():
    recipe = (CHECKOUT / "packaging/conda/recipe.yaml").read_text()
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"- (\S+) (>=\S+)", recipe.partition("  run:")[2])
    wanted = [line.lower() for line in project["dependencies"] if "win32" not in line]
    assert ["".join(pair) for pair in listed] == wanted
    assert f"version: {thalweg.__version__}\n" in recipe
