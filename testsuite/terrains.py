"""Seeded terrains for tests."""

import numpy as np
from hypothesis import strategies as st
from scipy import ndimage

import thalweg
from thalweg.native.kernel import CHECKED

KINDS = ["noise", "steps", "hills", "terraces", "flat"]
NULLS = ["none", "specks", "blobs", "rings", "half", "seas"]


def terrain(seed, rows, cols, kind="hills", nulls="none"):
    """A float64 grid with pits, flats and, by `nulls`, holes and islands."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(rows, cols))
    hills = ndimage.gaussian_filter(noise, 2.0) * 30
    z = {
        "noise": noise,
        "steps": rng.integers(-2, 3, (rows, cols)).astype(float),
        "hills": hills.astype(np.float32).astype(float),
        "terraces": np.round(hills / 3),
        "flat": np.full((rows, cols), 7.0),
    }[kind]
    r, c = np.ogrid[:rows, :cols]
    ring = np.maximum(abs(r - rows // 2), abs(c - cols // 2))
    dice = rng.random((rows, cols))
    z[
        {
            "none": dice < 0,
            "specks": dice < 0.08,
            "blobs": abs(ndimage.gaussian_filter(dice, 1.5) - 0.5) < 0.012,
            "rings": (ring % 5 == 2) | (dice < 0.02),
            "half": dice < 0.42,
            "seas": ndimage.gaussian_filter(dice, 4.0, mode="wrap") > np.mean(dice) - 0.01,
        }[nulls]
    ] = np.nan
    return z


def terrains(most=34):
    most = min(most, 18) if CHECKED else most
    sizes = st.one_of(st.integers(1, most), st.integers(most // 2, most))
    kinds, nulls = st.sampled_from(KINDS), st.sampled_from(NULLS)
    return st.builds(terrain, st.integers(0, 10**6), sizes, sizes, kinds, nulls)


#: Tile sides that put a border next to almost every cell.
sides = st.sampled_from([3, 5, 7, 9, 13, 254])


def scattered(z, share=0.02):
    """A few cells, such as real sinks."""
    return np.random.default_rng(z.size).random(z.shape) < share


def directions(z, rough):
    """Acyclic power2 directions over a terrain; if `rough`, with many-way confluences."""
    rng = np.random.default_rng(z.size)
    if not rough:
        return thalweg.terraflow(z, "direction", sfd=True)["direction"]
    return thalweg.pflood(z * 0 + rng.random(z.shape), "direction", format="power2")[
        "direction"
    ]
