"""GRASS's C libraries, loaded directly: importing `grass.lib` takes far longer.

libraster ends the process on an error and is not thread-safe, so only helper
processes call it. The main thread calls libgis.
"""

import ctypes
import functools
import os
import re
from collections.abc import Iterator
from ctypes import byref, c_char_p, c_double, c_int
from typing import Any

#: NumPy's names for CELL, FCELL and DCELL, in the order of libraster's numbers.
DTYPES = "int32", "float32", "float64"


class Region(ctypes.Structure):
    """The ``Cell_head`` structure."""

    _fields_ = (
        [(n, c_int) for n in ("format", "compressed", "rows", "rows3", "cols", "cols3")]
        + [(n, c_int) for n in ("depths", "proj", "zone")]
        + [(n, c_double) for n in ("ew_res", "ew_res3", "ns_res", "ns_res3", "tb_res")]
        + [(n, c_double) for n in ("north", "south", "east", "west", "top", "bottom")]
    )


def _folders() -> Iterator[str]:
    """Where GRASS's libraries may be, the likeliest first.

    A GRASS that was built WITH_FHS has PREFIX/libexec/grass for GISBASE, and its libraries
    in PREFIX/lib, lib64 or lib/TRIPLET. Some systems put libexec itself in one of those.
    """
    gisbase = os.path.normpath(os.environ["GISBASE"])
    yield os.path.join(gisbase, "lib")
    import sysconfig

    libexec = os.path.dirname(gisbase)
    yield libexec
    for name in (f"lib/{sysconfig.get_config_var('MULTIARCH') or ''}", "lib64", "lib"):
        yield os.path.join(os.path.dirname(libexec), name)
    for name in ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
        yield from os.environ.get(name, "").split(os.pathsep)


def _path(name: str) -> str:
    """A library's file. make puts the version before the suffix, and CMake after it."""
    pattern = re.compile(rf"libgrass_{name}(\.\d+)*\.(so|dylib)(\.\d+)*")
    for folder in filter(os.path.isdir, _folders()):
        if names := list(filter(pattern.fullmatch, os.listdir(folder))):
            return os.path.join(folder, min(names, key=len))
    # No message can go through GRASS without its libraries.
    raise SystemExit(f"ERROR: libgrass_{name} is not in or near {os.environ['GISBASE']}")


def _header_version() -> bytes:
    """The string by which libgis checks that it matches its caller's headers."""
    import grass

    path = os.path.join(os.path.dirname(grass.__file__), "lib", "gis.py")
    with open(path, "rb") as file:
        text = file.read()
    start = text.find(b"GRASS_HEADERS_VERSION =")
    if version := re.match(rb"\w+ = ['\"](.*?)['\"]", text[start : start + 200]):
        return version[1]
    from grass.lib.gis import GIS_H_VERSION

    return os.fsencode(GIS_H_VERSION)


def load(name: str) -> ctypes.CDLL:
    """One of the libraries, which needs no session until it is initialised."""
    return ctypes.CDLL(_path(name))


@functools.cache
def gis() -> ctypes.CDLL:
    """libgis, initialised."""
    library = load("gis")
    for name in ("G_mapset", "G_mapset_path", "G_tempfile"):
        getattr(library, name).restype = c_char_p
    # On ARM macOS, ctypes must know where the fixed arguments of a variadic function end.
    for name in ("G_message", "G_warning", "G_fatal_error"):
        getattr(library, name).argtypes = [c_char_p]
    library.G_database_units_to_meters_factor.restype = c_double
    program = os.environ.get("CMDLINE", "thalweg").split()[0]
    library.G__gisinit(_header_version(), os.fsencode(program + ".py"))  # It drops one ".py".
    return library


@functools.cache
def raster() -> ctypes.CDLL:
    """libraster."""
    gis()
    library = load("raster")
    for name in ("Rast_get_history", "Rast_history_line", "Rast_read_units"):
        getattr(library, name).restype = c_char_p
    return library


@functools.cache
def vector() -> ctypes.CDLL:
    """libvector, which like libraster is for helper processes."""
    gis()
    library = load("vector")
    for name in ("Vect_new_line_struct", "Vect_new_cats_struct"):
        getattr(library, name).restype = ctypes.c_void_p
    return library


def projection() -> ctypes.CDLL:
    """libgproj."""
    gis()
    return load("gproj")


def structure() -> Any:
    """Room for a structure that only the C libraries look into."""
    return ctypes.create_string_buffer(16384)


def region() -> Region:
    """The current region."""
    window = Region()
    gis().G_get_window(byref(window))
    return window


def setting(name: str) -> str | None:
    """A variable of g.gisenv, if it is set."""
    gis().G_getenv_nofatal.restype = c_char_p
    value = gis().G_getenv_nofatal(name.encode())
    return os.fsdecode(value) if value else None


def mapset() -> str:
    """The name of the current mapset."""
    return os.fsdecode(gis().G_mapset())


def mapset_path() -> str:
    """The folder of the current mapset."""
    return os.fsdecode(gis().G_mapset_path())


@functools.cache
def project_path() -> str:
    """The folder that holds all mapsets."""
    return os.path.dirname(mapset_path())


def writes_through_gdal() -> bool:
    """Whether r.external.out has been set."""
    return os.path.exists(os.path.join(mapset_path(), "GDAL"))


def temporary_file() -> str:
    """A new path in the mapset's temporary folder, which starts with this process's number."""
    return os.fsdecode(gis().G_tempfile())


@functools.cache
def temporary_folder() -> str:
    """The mapset's temporary folder."""
    return os.path.dirname(temporary_file())


def find(kind: str, name: str) -> tuple[str, str] | None:
    """The name and mapset of a "raster" or "vector" map in the search path."""
    function = gis()[f"G_find_{kind}2"]
    function.restype = c_char_p
    home = function(os.fsencode(name), b"")
    return (name.partition("@")[0], os.fsdecode(home)) if home else None
