"""`out` never spoils an input or another output."""

import os

import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal

import thalweg
from squeeze import squeezed
from terrains import terrain
from thalweg import ThalwegError

Z = terrain(1, 6, 8)


def refused(reason, elevation=Z, **out):
    with pytest.raises(ThalwegError, match=reason):
        thalweg.pflood(elevation, ["filled", "depth"], out=out)


def test_one_array_twice(tmp_path):
    array = np.empty(Z.shape)
    refused(r"would overwrite out\['filled'\]", filled=array, depth=array[::-1])
    stored = zarr.create_array(tmp_path / "a", shape=Z.shape, dtype="f8")
    refused("would overwrite out", filled=stored, depth=zarr.open_array(tmp_path / "a"))


def test_another_way_to_the_input(tmp_path):
    np.save(tmp_path / "z.npy", Z)
    other = "Z.NPY" if os.name == "nt" else "link.npy"
    if os.name != "nt":
        (tmp_path / other).symlink_to(tmp_path / "z.npy")
    mapped, again = (np.load(tmp_path / n, mmap_mode="r+") for n in ("z.npy", other))
    xarray.DataArray(Z, name="z").to_zarr(tmp_path / "d", consolidated=False)
    lazy = xarray.open_zarr(tmp_path / "d", consolidated=False)["z"]
    for source, target in (
        (mapped, again),
        (xarray.DataArray(mapped), np.asarray(again)),
        (Z, xarray.DataArray(Z)),
        (lazy, zarr.open_array(tmp_path / "d/z")),
    ):
        refused("would overwrite elevation", source, filled=target)
    assert_array_equal(mapped, Z)


def test_other_parts_of_one_file_are_free(tmp_path):
    np.stack([Z, Z]).tofile(tmp_path / "z")
    first, second = (
        np.memmap(tmp_path / "z", "f8", "r+", n * Z.nbytes, Z.shape) for n in (0, 1)
    )
    thalweg.pflood(first, out={"filled": second})
    assert_array_equal(second, thalweg.pflood(Z)["filled"])


def test_a_data_array():
    target = xarray.DataArray(np.zeros(Z.shape))
    refused("is a Dask array", filled=target.chunk(3))
    assert thalweg.pflood(Z, out={"filled": target})["filled"] is target
    assert_array_equal(target, thalweg.pflood(Z)["filled"])


def test_chunked_outputs_may_be_cut_alike_or_not(tmp_path):
    z = terrain(2, 23, 31)
    cuts = {"filled": (4, 5), "accumulation": (4, 5), "tci": (7, 3)}
    out = {
        name: zarr.create_array(tmp_path / name, shape=z.shape, dtype="f8", chunks=chunks)
        for name, chunks in cuts.items()
    }
    with squeezed(6):
        thalweg.terraflow(z, list(out), out=out)
        for name, cells in thalweg.terraflow(z, list(out)).items():
            assert_array_equal(out[name][:], cells)
