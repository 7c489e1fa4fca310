"""The direction encodings of other tools."""

import functools

import numpy as np

from thalweg.grid.d8 import OUT, SINK
from thalweg.native.kernel import Array

#: Each format's value for E, SE, S, SW, W, NW, N, NE. In all of them 0 is a sink.
FORMATS = {
    "power2": (1, 2, 4, 8, 16, 32, 64, 128),
    "45degree": (8, 7, 6, 5, 4, 3, 2, 1),
    "degree": (360, 315, 270, 225, 180, 135, 90, 45),
    "taudem": (1, 8, 7, 6, 5, 4, 3, 2),
}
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
    """The flow code of every value of a format."""
    table = {0: SINK} | {value: k for k, value in enumerate(FORMATS[name])}
    if name == SIGNED:
        table |= {-value: OUT + k for k, value in enumerate(FORMATS[name])}
    return table


@functools.cache
def encoder(name: str) -> Array:
    """A table from flow code to the format's value."""
    table = np.full(256, NULL_INT, np.int32)
    table[OUT : OUT + 8] = FORMATS[name]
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
