"""The direction encodings of other tools."""

import functools

import numpy as np

from thalweg.grid.d8 import NULL, OUT, SINK
from thalweg.native.types import Array

#: Each format's value for E, SE, S, SW, W, NW, N, NE.
FORMATS = {
    "power2": (1, 2, 4, 8, 16, 32, 64, 128),
    "45degree": (8, 7, 6, 5, 4, 3, 2, 1),
    "degree": (360, 315, 270, 225, 180, 135, 90, 45),
    "taudem": (1, 8, 7, 6, 5, 4, 3, 2),
    "whitebox": (2, 4, 8, 16, 32, 64, 128, 1),
    "saga": (2, 3, 4, 5, 6, 7, 0, 1),
    "ldd": (6, 3, 2, 1, 4, 7, 8, 9),
    "agnps": (3, 4, 5, 6, 7, 8, 1, 2),
}
#: The value of a sink, where it is not 0.
_SINKS = {"saga": -1, "ldd": 5}
#: The format in which no cell may point out of the data: PCRaster calls that unsound.
_CLOSED = "ldd"
#: 128 in a signed byte.
WRAPPED = -128
#: The formats of r.fill.dir, which gives a negative value to a cell that it cannot drain.
UNRESOLVED = dict.fromkeys(("degree", "agnps"), range(-256, 0))
_MARKS = {
    # MERIT Hydro's inland depression and ocean, in signed and in unsigned bytes.
    "power2": {-1: SINK, 255: SINK, -9: NULL, 247: NULL, WRAPPED: 7},
    "whitebox": {WRAPPED: 6},
    "saga": {255: SINK},
    "ldd": {255: NULL},
} | {name: dict.fromkeys(values, SINK) for name, values in UNRESOLVED.items()}
#: The format in which a negative value marks flow that leaves the data.
SIGNED = "45degree"
COMPASS = (
    "east",
    "southeast",
    "south",
    "southwest",
    "west",
    "northwest",
    "north",
    "northeast",
)
#: NULL in blocks of integers, as in GRASS.
NULL_INT = -(2**31)


def meanings(name: str) -> dict[int, int]:
    """The flow code of every value that is written in a format."""
    table = {_SINKS.get(name, 0): SINK} | {value: k for k, value in enumerate(FORMATS[name])}
    if name == SIGNED:
        table |= {-value: OUT + k for k, value in enumerate(FORMATS[name])}
    return table


def readings(name: str, signed_bytes: bool) -> dict[int, int]:
    """`meanings`, and the marks that other tools leave in a map of that format.

    In `signed_bytes` the least value is NULL, unless the format needs it for 128.
    """
    table = _MARKS.get(name, {}) | meanings(name)
    if signed_bytes and -WRAPPED not in FORMATS[name]:
        table[WRAPPED] = NULL
    return table


@functools.cache
def encoder(name: str) -> Array:
    """A table from flow code to the format's value."""
    table = np.full(256, NULL_INT, np.int32)
    table[OUT : OUT + 8] = _SINKS[name] if name == _CLOSED else FORMATS[name]
    for value, code in meanings(name).items():
        table[code] = value
    return table


#: The key under which a file's or an array's metadata names its format.
FORMAT_TAG = "direction_format"
#: What users are told of each format.
DESCRIPTIONS = {
    "power2": "1 is east, doubling clockwise (r.terraflow, ArcGIS, MERIT Hydro)",
    "45degree": "1 is northeast, counting counterclockwise (r.watershed)",
    "degree": "Degrees counterclockwise from east (r.path, r.fill.dir)",
    "taudem": "1 is east, counting counterclockwise (TauDEM)",
    "whitebox": "1 is northeast, doubling clockwise (WhiteboxTools)",
    "saga": "0 is north, counting clockwise (SAGA)",
    "ldd": "As on a numeric keypad (PCRaster)",
    "agnps": "1 is north, counting clockwise (r.fill.dir)",
}
