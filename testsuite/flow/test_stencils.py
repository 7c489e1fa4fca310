"""A user's stencils against NumPy on whole arrays."""

import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from squeeze import squeezed
from terrains import sides, terrain, terrains
from thalweg import Flow, ThalwegError


def shifted(cells, row, col):
    padded = np.pad(cells, 1, constant_values=np.nan)
    return padded[1 + row :, 1 + col :][: cells.shape[0], : cells.shape[1]]


@thalweg.stencil
def slope(z, width=1.0):
    """Rise over run."""
    return math.hypot(z[0, 1] - z[0, -1], z[-1, 0] - z[1, 0]) / (2 * width)


@thalweg.stencil
def look(cells, row, col):
    return cells[row, col]


@thalweg.stencil
def is_wet_peak(z, wet):
    for row in range(-1, 2):
        for col in (-1, 0, 1):
            if z[row, col] > z[0, 0]:
                return False
    return wet[0, 0] == 1


@given(terrains(), sides)
def test_stencils_see_across_tiles_and_null_beyond_the_region(z, side):
    with squeezed(side), Flow.from_elevation(z) as flow:
        raster = flow.read(z)
        for row, col in np.ndindex(3, 3):
            expected = shifted(np.nan_to_num(z, nan=5), row - 1, col - 1)
            filled = np.where(np.isnan(raster), 5.0, raster)
            assert_array_equal(look(filled, row - 1, col - 1)[:], expected)
        rises = [shifted(z, *one) - shifted(z, *-np.array(one)) for one in ((0, 1), (1, 0))]
        assert_allclose(slope(raster, width=30.0)[:], np.hypot(*rises) / 60, 1e-15)
        higher = np.any([shifted(z, r - 1, c - 1) > z for r, c in np.ndindex(3, 3)], axis=0)
        peaks = is_wet_peak(raster, z > 0)
        assert peaks.dtype == bool
        assert_array_equal(peaks[:], ~higher & (z > 0))
        assert_array_equal(look(look(raster, 1, 0), 0, 1)[:], shifted(z, 1, 1))


def test_north_is_north_in_any_layout():
    z = terrain(1, 9, 8)
    south_first = xr.DataArray(z[::-1], {"y": np.arange(9), "x": np.arange(8)}).T
    with Flow.from_elevation(south_first) as flow:
        assert_array_equal(look(flow.read(south_first), -1, 0)[:].T[::-1], shifted(z, -1, 0))
    assert slope.__doc__ == "Rise over run."


@pytest.mark.parametrize(
    ("function", "error", "words"),
    [
        (lambda z: z[2, 0], IndexError, "indices are -1, 0 and 1"),
        (lambda z: z[0, -(10**12)], IndexError, "indices are -1, 0 and 1"),
        (lambda z: z[0, int(z[0, 0] == 399) * 2], IndexError, "indices are -1, 0 and 1"),
        (lambda z: z[4], IndexError, "a row and a column"),
        (lambda z: z[0.5, 0], IndexError, "a row and a column"),
        (lambda z: np.ones(3)[int(z[0, 0])], IndexError, "out of bounds"),
        (lambda z: z.mean(), ThalwegError, "numba cannot compile"),
        (lambda z: z[0, 0] if z[0, 0] else None, ThalwegError, "must always return a number"),
        (lambda z, other: 1, TypeError, "other"),
    ],
)
def test_a_faulty_stencil_is_an_exception_and_spoils_nothing(function, error, words):
    z = np.arange(400.0).reshape(20, 20)
    with squeezed(5), Flow.from_elevation(z) as flow:
        with pytest.raises(error, match=words):
            thalweg.stencil(function)(flow.elevation).sum()
        assert_array_equal(flow.elevation[:], z)


def test_a_stencil_cannot_write_and_needs_a_raster():
    @thalweg.stencil
    def writing(z):
        z[0, 0] = 1
        return 0

    with Flow.from_elevation(np.eye(3)) as flow, pytest.raises(ThalwegError, match="compile"):
        writing(flow.elevation)
    with pytest.raises(TypeError, match="needs a Raster"):
        slope(np.eye(3))
