"""The names that GDAL takes, and the files that stand behind them."""

import os
import re
from collections.abc import Iterable, Iterator
from typing import IO, cast

from thalweg.errors import ThalwegError
from thalweg.metadata import netcdf
from thalweg.system import paths

#: What may come before a path within a name, and what may follow it.
_BEFORE = re.compile(r'^|(?<=[:",{])|(?<=://)|/vsi\w+/')
_AFTER = re.compile(r'$|[:"!?,}/]')
#: The elements with which a VRT of rasters or of vectors names its sources.
_SOURCES = "SourceFilename", "SourceDataset", "SrcDataSource"
#: The endings of the files that make up one layer, in the formats that take several.
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg"), (".tab", ".dat", ".map", ".id")


def check_text(path: str) -> None:
    """GDAL takes names in UTF-8 only."""
    for name in (path, os.path.realpath(path)):
        try:
            name.encode()
        except UnicodeEncodeError:
            shown = os.fsencode(name).decode(errors="backslashreplace")
            raise ThalwegError(f"The name {shown} is not UTF-8; rename it") from None


def _file_in(name: str, folder: str = "") -> tuple[int, int] | None:
    """Where the path is, in a name such as ``netcdf:dem.nc:z`` or ``/vsizip/a.zip/b.tif``."""
    if os.path.exists(os.path.join(folder, name)):
        return 0, len(name)
    if len(name) > 4096:  # It is the data itself.
        return None
    ends = [mark.start() for mark in _AFTER.finditer(name)]
    for start in (mark.end() for mark in _BEFORE.finditer(name)):
        for end in reversed(ends):
            path = os.path.join(folder, name[start:end])
            is_store = path.endswith(".zarr") and os.path.isdir(path)
            if start < end and (os.path.isfile(path) or is_store):
                return start, end
    return None


def file_of(name: str) -> str | None:
    """The file or folder on this machine that a name leads to."""
    span = _file_in(name)
    return span and name[span[0] : span[1]]


def variable_in(name: str) -> str | None:
    """The variable in a name such as ``netcdf:rain.nc:pr`` or ``ZARR:"rain.zarr":/pr``."""
    span = _file_in(name)
    rest = name[span[1] :].removeprefix('"') if span else ""
    return rest[1:].partition("?")[0].strip('"/') if rest.startswith(":") else None


def split_layer(name: str) -> tuple[str, str | None]:
    """The file and the layer or sheet in ``FILE:LAYER``; any other name has no layer."""
    ends = [] if os.path.exists(name) else [mark.start() for mark in re.finditer(":", name)]
    end = next((end for end in reversed(ends) if os.path.exists(name[:end])), None)
    return (name, None) if end is None else (name[:end], name[end + 1 :])


def _for_its_library(path: str) -> str:
    """On Windows, netCDF's library cannot be given every name that GDAL takes."""
    if os.name != "nt" or path.isascii() or not netcdf.is_netcdf(path):
        return path
    try:
        return paths.narrow_name(path)
    except OSError as error:
        raise ThalwegError(f"Cannot read {path}: {error.strerror}; rename it") from None


def absolute(name: str, folder: str = "") -> str:
    """A name that means the same in any current folder; it is relative to `folder`."""
    if (span := _file_in(name, folder)) is None:
        return name
    start, end = span
    path = os.path.join(os.getcwd(), folder, name[start:end])
    return name[:start] + _for_its_library(path) + name[end:]


def _sources(path: str) -> Iterator[str]:
    """The names in a VRT; any other file has none."""
    try:
        with open(path, "rb") as file:
            if not re.search(rb"<(VRTDataset|OGRVRTDataSource)", file.read(1024)):
                return
        from xml.etree import ElementTree  # It is slow to import, as are the archives below.

        tree = ElementTree.parse(path)
    except (OSError, SyntaxError):
        return
    for element in tree.iter():
        if element.tag in _SOURCES and element.text:
            flags = {key.lower(): value for key, value in element.attrib.items()}
            is_beside = flags.get("relativetovrt", "0").lower() in ("1", "true", "yes")
            home = os.path.dirname(os.path.realpath(path))
            yield absolute(element.text.strip(), home if is_beside else "")


def _parts(path: str) -> list[str]:
    """The names that the other files of a Shapefile or a MapInfo table may have."""
    stem, ending = os.path.splitext(path)
    others = [other for main, *rest in _PARTS if ending.lower() == main for other in rest]
    return [stem + spelling for other in others for spelling in (other, other.upper())]


def files_behind(names: Iterable[str]) -> list[str]:
    """Every file that is read through some names, through VRTs of VRTs to any depth."""
    waiting = list(names)
    found = dict[str, None]()
    while waiting:
        path = file_of(waiting.pop())
        if path is not None and (path := os.path.realpath(path)) not in found:
            found[path] = None
            if os.path.isfile(path):  # Looking into a pipe would use it up.
                waiting += [*_sources(path), *_parts(path)]
    return list(found)


def open_bytes(name: str) -> IO[bytes] | None:
    """A plain file, or one in a zip or gzip file; None for what only GDAL can reach."""
    path = file_of(name)
    if path == name:
        return open(name, "rb")
    import gzip
    import zipfile

    if path is not None and name == f"/vsigzip/{path}":
        return cast(IO[bytes], gzip.open(path))
    if path is not None and name.startswith(f"/vsizip/{path}/"):
        with zipfile.ZipFile(path) as archive:
            return archive.open(name.removeprefix(f"/vsizip/{path}/"))
    return None
