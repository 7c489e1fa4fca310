"""Finding columns by name: one that a user asks for, and those that hold coordinates."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from thalweg.errors import require
from thalweg.jobs.options import listed

#: The names of each pair of coordinates, and whether it is of longitude and latitude.
_PAIRS = (
    (("x",), ("y",), False),
    (("east", "easting", "eastings"), ("north", "northing", "northings"), False),
    (("lon", "long", "lng", "longitude"), ("lat", "latitude"), True),
)
#: Words that may stand beside such a name, as in POINT_X, dec_lat_va or "Easting (m)".
_BESIDE = re.compile(
    r"\(.*?\)|\[.*?\]|coord(?:inate)?s?|decimal"
    r"|(?<![a-z])(?:point|utm|wgs.?84|dec|va|dd|deg|degrees|m|ft)(?![a-z])|[\W_]"
)
EXPECTED = "x and y, east and north, or lon and lat"


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def find_column(label: str, names: Sequence[str], wanted: str) -> int:
    """The place of a column, in any letter case if none has that very name."""
    found = [i for i, name in enumerate(names) if name == wanted] or [
        i for i, name in enumerate(names) if _folded(name) == _folded(wanted)
    ]
    known = listed(" ".join(name.split()) for name in names if name) or "none"
    require(found, f"{label} has no column {wanted}; it has {known}")
    require(len(found) == 1, f"{label} has {len(found)} columns named {wanted}; rename one")
    return found[0]


@dataclass(frozen=True)
class Pair:
    """The places of two columns of coordinates."""

    x: int
    y: int
    #: Whether they are named as longitude and latitude.
    lonlat: bool


def find_pairs(names: Sequence[str]) -> list[Pair]:
    """Every two columns that are named as a point's coordinates."""
    words = [_BESIDE.sub("", _folded(name)) for name in names]
    return [
        Pair(x, y, lonlat)
        for across, up, lonlat in _PAIRS
        for x in (i for i, word in enumerate(words) if word in across)
        for y in (i for i, word in enumerate(words) if word in up)
    ]
