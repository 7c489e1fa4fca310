"""Raster files that we read and write ourselves, against those of libraster."""

import contextlib
import os
import tempfile
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from grassy import NULL, as_null
from squeeze import squeezed
from terrains import sides, terrain
from thalweg.gis.rows import writing
from thalweg.gis.rows.decoding import RowReader
from thalweg.gis.rows.form import RowFiles
from thalweg.grid.tiling import Tiling
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut
from thalweg.store.values import typed
from tools.session import gisbase

TYPES = "int32", "float32", "float64"


def cells_of(kind, rows, cols, seed=0):
    """Rows of each width of whole numbers, smooth or noisy, with NULL alone and in runs."""
    random = np.random.default_rng(seed)
    most = random.choice([1, 2**8, 2**16, 2**24, 2**31 - 1, -(2**31) + 1], (rows, 1))
    is_noisy = random.random((rows, 1)) < 0.5
    cells = (np.where(is_noisy, random.random((rows, cols)), 0.5) * most).astype(kind)
    is_null = random.random((rows, cols)) < random.choice([0, 0.1, 0.5, 0.95, 1], (rows, 1))
    cells[is_null] = NULL if kind == "int32" else np.nan
    return cells


def copy_through_us(grass, name, output):
    """With a sink in every cell, the fill changes none."""
    grass.run("r.mapcalc", "--o", expression="everywhere = 1")
    grass.run("r.pflood", "--o", elevation=name, depression="everywhere", filled=output)


def put(grass, name, cells):
    grass.put("given", np.where(cells == NULL, 7, cells) if cells.dtype.kind == "i" else cells)
    grass.put("is_null", np.isnan(as_null(cells)))
    grass.run("r.mapcalc", "--o", expression=f"{name} = if(is_null, null(), given)")


@pytest.mark.parametrize("kind", TYPES)
def test_a_map_is_as_libraster_would_write_it(grass, kind):
    cells = cells_of(kind, 300, 531)
    put(grass, "z", cells)
    copy_through_us(grass, "z", "f")
    assert_array_equal(grass.get("f"), as_null(cells))
    folder = grass.mapset
    assert (folder / "cellhd/f").read_text() == (folder / "cellhd/z").read_text()
    data = "cell" if kind == "int32" else "fcell"
    assert (folder / data / "f").read_bytes() != (folder / data / "z").read_bytes()
    for theirs in (folder / "cell_misc/z").iterdir():
        ours = (folder / "cell_misc/f" / theirs.name).read_bytes()
        assert theirs.name in ("stats", "nullcmpr") or ours == theirs.read_bytes()
    ours, theirs = (grass.pairs("r.info", "-s", map=name) for name in "fz")
    assert ours.keys() == theirs.keys() >= {"n", "mean", "stddev"}
    assert_allclose(
        np.array([*ours.values()], float), np.array([*theirs.values()], float), 1e-9
    )


def test_libraster_reads_the_frames_of_our_own_coder(grass):
    slope = np.arange(70)[:, None]
    z = np.float32(1000 + slope + np.random.default_rng(0).random((70, 3000)))
    z[40:50, :2000] = np.nan
    grass.put("z", z)
    grass.run(
        "r.terraflow.py", "-s", elevation="z", filled="filled", accumulation="accumulation"
    )
    for name, cells in thalweg.terraflow(z, ["filled", "accumulation"], sfd=True).items():
        assert_array_equal(grass.get(name), cells)
        ours = b"\x28\xb5\x2f\xfd\xa0" + cells[0].nbytes.to_bytes(4, "little")
        assert (grass.mapset / "fcell" / name).read_bytes().count(ours) > 30


@pytest.mark.parametrize("kind", TYPES)
def test_libraster_reads_rows_with_seas_in_them(grass, kind):
    """Some tiles are void, some gaps get a frame of their own, and some rows are all NULL."""
    z = np.full((300, 30_000), np.nan)
    for seed, (top, left) in enumerate([(0, 0), (100, 13_000), (40, 29_701)]):
        z[top : top + 150, left : left + 299] = terrain(seed, 150, 299, "terraces", "blobs")
    put(grass, "z", (np.nan_to_num(z, nan=NULL) if kind == "int32" else z).astype(kind))
    outputs = {name: name for name in ("filled", "direction", "accumulation")}
    grass.run("r.terraflow.py", "-s", elevation="z", **outputs)
    for name, cells in thalweg.terraflow(z, outputs, sfd=True).items():
        assert_array_equal(grass.get(name), as_null(cells))
    zeros = b"\x28\xb5\x2f\xfd\xa0" + (8 * 30_000).to_bytes(4, "little")
    assert (grass.mapset / "fcell/accumulation").read_bytes().count(zeros) == 50


def test_only_the_main_process_imports_numpy(grass, monkeypatch):
    grass.put("z", terrain(0, 20, 20))
    monkeypatch.setitem(grass.env, "PYTHONPROFILEIMPORTTIME", "1")
    said = grass.run("r.terraflow.py", elevation="z", direction="d", tci="t").stderr
    assert [line.split()[-1:] for line in said.splitlines()].count(["numpy"]) == 1


@pytest.mark.parametrize("kind", TYPES)
def test_a_map_with_no_data_has_no_range(grass, kind):
    put(grass, "z", np.full((3, 9), NULL if kind == "int32" else np.nan, kind))
    copy_through_us(grass, "z", "f")
    assert grass.pairs("r.info", "-r", map="f") == grass.pairs("r.info", "-r", map="z")


@pytest.mark.parametrize(
    ("variable", "value", "header", "flags"),
    [
        ("GRASS_COMPRESSOR", "ZLIB", 2, "nullcmpr"),
        ("GRASS_COMPRESSOR", "LZ4", 3, "nullcmpr"),
        ("GRASS_COMPRESS_NULLS", "0", 5, "null"),
    ],
)
def test_the_users_compression_is_read_and_kept(grass, variable, value, header, flags):
    grass.env[variable] = value
    put(grass, "z", cells := cells_of("int32", 40, 50))
    copy_through_us(grass, "z", "f")
    assert_array_equal(grass.get("f"), as_null(cells))
    assert f"compressed: {header}" in (grass.mapset / "cellhd/f").read_text()
    assert [path.name for path in (grass.mapset / "cell_misc/f").glob("null*")] == [flags]


def test_a_part_of_a_map(grass):
    put(grass, "z", cells_of("float32", 40, 50))
    for west, north in ((11, 33), (11.2, 32.8), (11.5, 33), (11.7, 33.4)):
        grass.run("g.region", w=west, e=west + 30, n=north, s=north - 20, rows=20, cols=30)
        copy_through_us(grass, "z", "f")
        assert_array_equal(grass.get("f"), grass.get("z"))


def test_rows_too_wide_for_us(grass):
    grass.put("z", z := cells_of("float32", 2, 140_000))
    grass.run("r.pflood", elevation="z", filled="f")
    assert_array_equal(grass.get("f"), thalweg.pflood(z)["filled"])


@pytest.mark.parametrize("file", ["fcell/z", "cell_misc/z/nullcmpr"])
def test_a_damaged_row(grass, file):
    grass.put("z", np.ones((20, 900), np.float32))
    data = bytearray((grass.mapset / file).read_bytes())
    start, end = np.frombuffer(data, ">i8", 21, 1)[7:9].tolist()
    data[start + 1 : end] = b"\xff" * (end - start - 1)
    (grass.mapset / file).write_bytes(data)
    said = grass.error("r.pflood", elevation="z", filled="f")
    assert said == "Cannot read row 7 of <z>: its file is damaged"


def _block(tiling, cells, tile):
    block = np.zeros(tiling.block_shape, cells.dtype)
    block[tiling.inside(tile)] = cells[tiling.window(tile)]
    return block


def _read(reader, dtype, shape, height, folder):
    """A region of some shape, in panels of some height."""
    found, cuts = np.empty(shape, dtype), Cuts.of(Tiling(*shape, height, shape[1]))
    with Work(shape, 100, 2, folder, Listener()) as work:
        tiling, null = work.tiling, NULL if dtype.kind == "i" else np.nan
        recut = Recut.of(
            work.notes(dtype), tiling, cuts, np.ones(len(tiling.tiles), bool), null
        )
        reader.loading(tiling, cuts, recut).each(range(len(cuts)))
        for tile in tiling.tiles:
            cells = recut.tiles(tiling)(tile)[tiling.inside(tile)]
            found[tiling.window(tile)] = cells
            if recut.void[tile] or height == 1:  # A panel may have data in the next band.
                assert recut.void[tile] == np.isnan(as_null(cells)).all()
    return found


@given(
    st.sampled_from(TYPES), st.integers(1, 30), st.integers(1, 90), sides, st.integers(0, 999)
)
def test_any_window_reads_back(kind, rows, cols, side, seed):
    cells = cells_of(kind, rows, cols, seed)
    with (
        tempfile.TemporaryDirectory() as folder,
        squeezed(side),
        mock.patch.dict(os.environ, GISBASE=gisbase()),
        mock.patch.multiple(writing, STRIP_CELLS=seed, RUN_CELLS=2 * seed),
        Work((rows, cols), 100, 2, folder, Listener()) as work,
    ):
        paths = RowFiles(f"{folder}/cells", f"{folder}/flags")
        values = typed(work.tiling, lambda tile: _block(work.tiling, cells, tile))
        (strips,) = writing.write_rows(work, {"map": values}, {"map": paths})
        top, left = seed % rows, seed % cols
        reader = RowReader.open("map", paths, cells.dtype, (rows, cols), (top, left))
        width = 1 + seed // 7 % (cols - left)
        with contextlib.closing(reader):
            found = _read(reader, cells.dtype, (rows - top, width), 1 + seed % 7, folder)
    assert_array_equal(found, cells[top:, left : left + width])
    data = as_null(cells)[~np.isnan(as_null(cells))]
    ends = data.min(initial=np.inf), data.max(initial=-np.inf)
    expected = *ends, data.sum(), (data**2).sum(), data.size
    assert_allclose(strips.whole_figures(), expected, 1e-9)
