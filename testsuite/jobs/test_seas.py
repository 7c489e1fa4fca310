"""Terrains in which whole tiles and groups of tiles are NULL, which stages pass over."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import reference as ref
import thalweg
from filing import load, run, save
from squeeze import squeezed
from terrains import terrain


def atoll(seed, is_open):
    """A reef in the ocean, round a wide lagoon that has an island and may have a way out."""
    z = terrain(seed, 110, 121, "terraces", "specks")
    rows, cols = np.ogrid[:110, :121]
    ring = np.maximum(abs(rows - 52 - seed % 3), abs(cols - 60 + seed % 5))
    z[(ring > 40) | ((ring > 4) & (ring < 36))] = np.nan
    if is_open:
        z[50, :40] = np.nan
    return z


@pytest.mark.parametrize("sfd", [True, False])
@pytest.mark.parametrize("is_open", [True, False])
@pytest.mark.parametrize("side", [3, 4, 5])
def test_an_atoll(side, is_open, sfd):
    z = atoll(side, is_open)
    with squeezed(side):
        found = thalweg.terraflow(z, sfd=sfd)
    ends = ref.outlets(z)
    filled = ref.fill(z, ends)
    ways = ref.route(filled, ends, sfd)
    assert_array_equal(found["filled"], filled)
    assert_array_equal(found["direction"], ref.power2(z.shape, ways, ends, sfd))
    flow = ref.accumulate(filled, ways, 1.0, -math.inf if sfd else math.inf)
    assert_allclose(found["accumulation"], flow, rtol=1e-12)


@given(st.integers(0, 999), st.integers(3, 6), st.sampled_from([4, 6, 8]), st.booleans())
def test_any_neighbourhood_finds_the_same_shores(seed, side, size, is_open):
    z = atoll(seed, is_open)[seed % 30 :: 2, seed % 31 :: 2]
    with squeezed(side):
        found = thalweg.pflood(z, "filled", neighbors=size)["filled"]
    assert_array_equal(found, ref.fill(z, ref.outlets(z, neighbors=size), size))


@pytest.mark.parametrize(
    ("job", "outputs", "options"),
    [
        (thalweg.pflood, ["filled", "direction", "watershed"], {"epsilon": True}),
        (thalweg.pflood, ["breached", "direction"], {"border": "closed"}),
        (thalweg.emflow, ["direction", "accumulation"], {}),
        (thalweg.terraflow, ["tci", "contaminated"], {"spread": "dinf"}),
        (thalweg.streams, ["link", "catchment", "hand"], {"threshold": 5}),
        (thalweg.basins, ["basin"], {}),
    ],
)
def test_small_tiles_give_what_one_tile_does(job, outputs, options):
    z = atoll(1, False)
    with squeezed(4):
        found = job(z, outputs, **options)
    for name, cells in job(z, outputs, **options).items():
        assert_array_equal(found[name], cells)


@pytest.mark.parametrize("is_open", [True, False])
def test_files_have_null_in_the_seas_and_each_is_one_hole_or_none(tmp_path, is_open):
    z = np.float32(atoll(2, is_open))
    save(tmp_path / "z.tif", z, nodata=np.nan)
    expected = thalweg.terraflow(z, ["filled", "accumulation"], sfd=True)
    outputs = " ".join(f"--{name} '{tmp_path}/{name}.tif'" for name in expected)
    with squeezed(3):
        said = run(f"terraflow --elevation '{tmp_path}/z.tif' --sfd {outputs}")
    holes = ndimage.label(np.isnan(z), ref.EIGHT)[1] - 1
    assert f"Water goes round {holes} NULL holes" in said
    for name, cells in expected.items():
        assert_array_equal(load(tmp_path / f"{name}.tif"), cells)
