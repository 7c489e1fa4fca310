"""Telling the format of a direction map from its values, and from how its arrows lie.

Several tools number the eight directions from 1 to 8, each in its own order, so the values
alone may fit several formats. Two arrows *clash* if they cross or meet head-on. They almost
never do in a true D8 map, and often do when its values are read in another format. Where that
decides nothing, as in maps made by flooding, *hairpins* do: turns of 135 degrees, which pass by
a nearer cell. A format is ruled out if it has ten times as many as another, and at least five.

Before: `load_values` has listed the map's distinct values.
After: the result is the likeliest format, with a warning if another fits as well or its arrows
    often clash. If the evidence cannot choose, an error asks the user to name the format.
Cost: arrows are counted in a sample of at most 2**19 cells, once for each format that fits.
"""

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.d8 import COL_STEP, NULL, OUT, ROW_STEP, SINK
from thalweg.grid.formats import FORMATS, WRAPPED, meanings
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.transfer.directions.values import BIAS, MapValues, decoder

_E, _SE, _S, _SW, _W, _NW, _N, _NE = range(8)
#: If the values fit one of these, another format needs the evidence of the arrows.
_USUAL = ("power2", "45degree", "degree", "taudem")
#: The values that are both sums of directions and marks of MERIT Hydro.
SUMS_OR_MARKS = frozenset((247, 255))
#: The most cells in which clashes and hairpins are counted.
_SAMPLE = 2**19
#: Fewer of either than `_FEW` prove nothing, and more than `_PLENTY` add nothing.
_FEW, _PLENTY = 5, 100
#: A format is rejected for another that has this many times fewer.
_ODDS = 10
#: True maps have under 0.01 clashes in 100 arrows, and misread ones over 0.5.
_SUSPECT = 0.002
#: A map with fewer arrows or values is a sketch, of which no evidence is expected.
_REAL_ARROWS, _REAL_VALUES = 100, 4


def _clashes_and_hairpins(codes: Array) -> tuple[int, int]:
    """The clashes and the hairpins in a block whose halo is NULL."""
    stride = codes.shape[1]
    flat = codes.ravel()
    own = flat[stride + 1 : -stride - 1]
    around = [
        flat[stride + 1 + down * stride + right :][: own.size]
        for down, right in zip(ROW_STEP, COL_STEP, strict=True)
    ]
    falling = (own == _SE) | (around[_SE] == _NW)
    crosses = falling & ((around[_S] == _NE) | (around[_E] == _SW))
    turn = np.zeros_like(own)
    for k, after in enumerate(around):
        turn |= ((after - np.uint8(k)) & 7) * ((own == k) & (after < OUT))
    clashes = crosses | (turn == 4)
    hairpins = (turn == 3) | (turn == 5)
    return int(np.count_nonzero(clashes)), int(np.count_nonzero(hairpins))


def _sample(values: MapValues) -> list[int]:
    """The tiles with the most values, so not sea or plain; equal ones from all over."""
    tiling = values.layer.tiling
    tiles = sorted(tiling.tiles, key=lambda t: (-len(values.by_tile[t]), t * 40503 % 65536))
    return tiles[: _SAMPLE // (tiling.height * tiling.width)]


def _count(values: MapValues, names: list[str]) -> tuple[dict[str, int], dict[str, int], int]:
    """Each format's clashes and hairpins in a sample, and the number of arrows in it."""
    tables = {name: decoder(values.readings(name)) for name in names}
    clashes = dict.fromkeys(names, 0)
    hairpins = dict.fromkeys(names, 0)
    arrows = 0
    for tile in _sample(values):
        held = values.layer.get(tile)
        for name, table in tables.items():
            codes = table.take(held, mode="clip")
            codes[[0, -1]] = codes[:, [0, -1]] = NULL
            new_clashes, new_hairpins = _clashes_and_hairpins(codes)
            clashes[name] += new_clashes
            hairpins[name] += new_hairpins
        arrows += int(np.count_nonzero(codes < SINK))
        least, *others = sorted(clashes.values())
        if min(others, default=arrows) > _PLENTY + _ODDS * least:
            break
    return clashes, hairpins, arrows


def _plausible(names: list[str], counts: dict[str, int]) -> list[str]:
    """The formats whose count of clashes, or of hairpins, is not far above the least."""
    least = min(counts[name] for name in names)
    return [name for name in names if counts[name] < max(_FEW, _ODDS * least)]


def _ambiguous(source: str, names: list[str]) -> ThalwegError:
    return ThalwegError(
        f"The direction format of {source} is ambiguous: its values fit "
        f"{' and '.join(names)}. Say which with input_format="
    )


def _by_values(values: MapValues, source: str, fits: list[str], sums_allowed: bool) -> str:
    """The likeliest format, which need not be among those that every value `fits`."""
    seen = values.first.keys() - ({WRAPPED} if values.signed_bytes else set())
    strays = {name: len(seen - meanings(name).keys()) for name in _USUAL}
    if usual := [name for name in _USUAL if not strays[name]]:
        if len({tuple(meanings(name)[value] for value in seen) for name in usual}) > 1:
            raise _ambiguous(source, fits)
        return usual[0]
    # Only ldd has a 9, which may also be the one sum in a map of multiple directions.
    if "ldd" in fits and 9 in seen and not (sums_allowed and seen.isdisjoint((3, 5, 6, 7))):
        return "ldd"
    for name in _USUAL:
        if name in fits:
            return name
    if fits and 9 not in seen:
        # Directions of 1 to 8, and a value that is a mark or else an undeclared NULL.
        raise _ambiguous(source, [*fits, "45degree or taudem with NULL not declared"])
    # Sums of directions are many, or else all outside the other formats' range.
    if all(0 <= value <= 255 for value in seen) and min(strays.values()) > 1:
        return "power2"
    return min(_USUAL, key=strays.__getitem__)


def recognise(values: MapValues, source: str, sums_allowed: bool, listener: Listener) -> str:
    """The format of a map that names none, with a warning if it is uncertain."""
    fits = [name for name in FORMATS if len(values.readings(name)) == len(values.first)]
    if "agnps" in fits and 0 in values.first and min(values.first) < 0:
        fits.remove("agnps")  # r.fill.dir, whose marks are negative, writes no 0.
    chosen = _by_values(values, source, fits, sums_allowed)
    if chosen not in fits:
        return chosen
    clashes, hairpins, arrows = _count(values, fits)
    left = _plausible(_plausible(fits, clashes), hairpins)
    if chosen not in left:
        if len(left) > 1:
            raise _ambiguous(source, left)
        chosen = left[0]
    best = min(left, key=lambda name: (clashes[name], hairpins[name], name != chosen))
    complaint = f"{source} is read as {chosen}, but its arrows then cross or turn back"
    if best != chosen:
        listener.warning(f"{complaint} more than as {best}. Say which it is with input_format=")
    elif len(left) > 1 and arrows >= _REAL_ARROWS and len(values.first) >= _REAL_VALUES:
        others = " or ".join(name for name in left if name != chosen)
        listener.warning(
            f"{source} is read as {chosen}, but could be {others}. Say which with input_format="
        )
    elif clashes[chosen] >= max(_FEW, _SUSPECT * arrows):
        listener.warning(
            f"{complaint} in {clashes[chosen]} places among {arrows} cells. Check that north "
            "is up, and give the format with input_format="
        )
    return chosen


def marks_are_sums(values: MapValues) -> bool:
    """Whether `SUMS_OR_MARKS` can be sums, in a `power2` map that has no other sum.

    They cannot if a neighbour that one names points back, as into a sink or the sea.
    """
    for tile, seen in enumerate(values.by_tile):
        if SUMS_OR_MARKS.isdisjoint(seen):
            continue
        masks = np.maximum(values.layer.padded(tile), BIAS) - BIAS
        rows, cols = np.nonzero(np.isin(masks[1:-1, 1:-1], list(SUMS_OR_MARKS)))
        own = masks[rows + 1, cols + 1]
        for k in range(8):
            other = masks[rows + 1 + ROW_STEP[k], cols + 1 + COL_STEP[k]]
            if (own >> k & other >> (k ^ 4) & 1).any():
                return False
    return True
