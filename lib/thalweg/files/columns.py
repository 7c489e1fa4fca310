"""Finding columns by name: one that a user asks for, and those that hold coordinates."""

import itertools
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from thalweg.errors import require
from thalweg.jobs.options import listed

#: The names of each pair of coordinates. The last is of longitude and latitude.
_PAIRS = (
    (("x",), ("y",)),
    (("east", "easting", "eastings"), ("north", "northing", "northings")),
    (("lon", "long", "lng", "longitude"), ("lat", "latitude")),
)
_LONLAT = len(_PAIRS) - 1
_ROLES = {
    word: (family, axis)
    for family, pair in enumerate(_PAIRS)
    for axis, words in enumerate(pair)
    for word in words
}
#: Words that say nothing of whose coordinates they are, as in POINT_X or "Easting (m)".
_BESIDE = re.compile(
    r"\(.*?\)|\[.*?\]|coord(?:inate)?s?|decimal"
    r"|(?<![a-z])(?:point|utm|wgs.?84|dec|va|dd|deg|degrees|m|ft)(?![a-z])|[\W_]"
)
#: The words of a name such as gaugeLat or LAT_GAGE; and the same run together, as in GAGELAT.
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_RUN_TOGETHER = re.compile(r"(.*?)(longitude|latitude|easting|northing|long|lon|lng|lat)(.*)")
#: No longer name is looked at, and no more pairs are tried.
_LONGEST_NAME, _MOST_PAIRS = 200, 16
EXPECTED = "x and y, east and north, or lon and lat"
CHOOSE = "choose with --x-column and --y-column"


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def matching(names: Sequence[str], wanted: str) -> list[int]:
    """The places of the columns of a name, in any letter case if none has that very name."""
    return [i for i, name in enumerate(names) if name.strip() == wanted] or [
        i for i, name in enumerate(names) if _folded(name) == _folded(wanted)
    ]


def find_column(label: str, names: Sequence[str], wanted: str) -> int:
    """The place of the one column that is `matching`."""
    places = matching(names, wanted)
    known = listed(" ".join(name.split())[:60] for name in names[:100] if name) or "none"
    require(places, f"{label} has no column {wanted}; it has {known}")
    require(len(places) == 1, f"{label} has {len(places)} columns named {wanted}; rename one")
    return places[0]


@dataclass(frozen=True)
class Pair:
    """The places of two columns of coordinates."""

    x: int
    y: int
    #: Whether they are named as longitude and latitude.
    lonlat: bool


class _Coordinate(NamedTuple):
    """A column whose name has a word of `_PAIRS`."""

    place: int
    family: int
    axis: int
    #: The rest of its name, and whether that says nothing.
    rest: str
    is_plain: bool


def _coordinate(place: int, name: str) -> _Coordinate | None:
    if len(name) > _LONGEST_NAME:
        return None
    folded = _folded(name)
    if (bare := _BESIDE.sub("", folded)) in _ROLES:
        return _Coordinate(place, *_ROLES[bare], folded.replace(bare, "", 1), True)
    words = [word.lower() for word in _WORDS.findall(re.sub(r"\(.*?\)|\[.*?\]", "", name))]
    # In "North gauge latitude" the last family says most.
    roles = [(_ROLES[word], i) for i, word in enumerate(words) if word in _ROLES]
    if roles:
        role, at = max(roles, key=lambda one: one[0][0])
        return _Coordinate(place, *role, " ".join(words[:at] + words[at + 1 :]), False)
    if joined := _RUN_TOGETHER.fullmatch(folded):
        return _Coordinate(place, *_ROLES[joined[2]], f"{joined[1]}*{joined[3]}", False)
    return None


def _paired(columns: Sequence[_Coordinate]) -> Iterator[tuple[_Coordinate, _Coordinate]]:
    for family in range(len(_PAIRS)):
        across, up = ([c for c in columns if c[1:3] == (family, axis)] for axis in (0, 1))
        yield from itertools.product(across[:_MOST_PAIRS], up[:_MOST_PAIRS])


def _as_pairs(pairs: Sequence[tuple[_Coordinate, _Coordinate]]) -> list[Pair]:
    return [Pair(x.place, y.place, x.family == _LONLAT) for x, y in pairs[:_MOST_PAIRS]]


def _coordinates(names: Sequence[str]) -> list[_Coordinate]:
    columns = [c for place, name in enumerate(names) if (c := _coordinate(place, name))]
    # USGS's lat_va and long_va run degrees, minutes and seconds together.
    has_decimals = any(c.rest == "dec  va" for c in columns)
    return [c for c in columns if not (has_decimals and c.rest == " va")]


def plain_pairs(names: Sequence[str]) -> list[Pair]:
    """Every two columns that are named as coordinates, and as nothing more."""
    pairs = list(_paired([c for c in _coordinates(names) if c.is_plain]))
    twins = [(x, y) for x, y in pairs if x.rest == y.rest]
    taken = {column for pair in twins for column in pair}
    return _as_pairs([(x, y) for x, y in pairs if (x, y) in twins or not {x, y} <= taken])


def other_pairs(names: Sequence[str]) -> list[Pair]:
    """Every two columns that are named as the coordinates of something, such as gauge_lat."""
    pairs = [(x, y) for x, y in _paired(_coordinates(names)) if not (x.is_plain and y.is_plain)]
    twins = [(x, y) for x, y in pairs if x.rest == y.rest]
    unlike = [(x, y) for x, y in pairs if "*" not in x.rest + y.rest]
    is_only_one = len(unlike) == 1 and not plain_pairs(names)
    return _as_pairs(twins or unlike * is_only_one)


def named_pair(label: str, names: Sequence[str], x_name: str, y_name: str) -> Pair:
    """The columns that a user chose. They are in degrees if their names say so."""
    x, y = find_column(label, names, x_name), find_column(label, names, y_name)
    columns = _coordinate(x, names[x]), _coordinate(y, names[y])
    return Pair(x, y, all(c is not None and c.family == _LONLAT for c in columns))
