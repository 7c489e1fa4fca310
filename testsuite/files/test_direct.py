"""A plain GeoTIFF is read by a kernel, with the cells, warnings and errors of rasterio."""

import tempfile
from unittest import mock

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import thalweg
from filing import UTM, error, load, run, save
from squeeze import squeezed
from terrains import sides, terrain, terrains
from thalweg.files import direct
from thalweg.transfer import panels

pytestmark = pytest.mark.usefixtures("folder")
FILL = "pflood --filled f.tif --overwrite --elevation"
TILED = {"tiled": True, "blockxsize": 32, "blockysize": 16}
Z = np.round(terrain(1, 60, 70)).astype("f4")


def only_directly():
    return mock.patch.object(panels.Panels, "load", side_effect=AssertionError("In Python"))


@given(
    terrains(50),
    sides,
    st.sampled_from(["u1", "i2", "u2", "i4", "f4", "f8"]),
    st.sampled_from([TILED, {"blockysize": 1}, {"blockysize": 7}]),
    st.sampled_from(
        [
            {},
            {"compress": "lzw"},
            {"compress": "deflate", "predictor": 2},
            # GDAL would fill a block that is all nodata in the wrong order of bytes.
            {"endianness": "big", "sparse_ok": True},
        ]
    ),
    st.sampled_from(["pixel", "band"]),
    st.integers(1, 5000),
    st.integers(1, 4),
)
def test_any_type_blocks_and_band(z, side, dtype, blocks, coding, interleave, panel, threads):
    z = np.round(abs(z))
    cells = np.nan_to_num(z, nan=250).astype(dtype)
    options = {"nodata": 250, "interleave": interleave} | blocks | coding
    with (
        tempfile.TemporaryDirectory() as home,
        squeezed(side, cache=100_000),
        mock.patch.object(panels, "PANEL_BYTES", panel),
        only_directly(),
    ):
        path = save(f"{home}/z.tif", np.stack([cells[::-1], cells]), **options)
        run(f"{FILL} '{path}' --band 2 --nprocs {threads}")
    assert_array_equal(load("f.tif"), thalweg.pflood(z)["filled"])


def test_blocks_that_a_file_leaves_out_are_null():
    grid = 70, 60, 1, "EPSG:32633", UTM, "float32"
    with rasterio.open("z.tif", "w", "GTiff", *grid, -1e6, sparse_ok=True, **TILED) as file:
        file.write(Z[16:48, :32], 1, window=((16, 48), (0, 32)))
    with only_directly():
        run(f"{FILL} z.tif")
    assert np.isnan(load("z.tif")).sum() == Z.size - 32 * 32
    assert_array_equal(load("f.tif"), thalweg.pflood(load("z.tif"))["filled"])


@pytest.mark.parametrize("cell", [(0, 40), (59, 66), (50, 0), (58, 69), (16, 32), (15, 31)])
def test_an_undeclared_null_is_noticed_on_the_border_alone(cell):
    z = Z.copy()
    z[cell] = -9999
    save("z.tif", z, **TILED)
    with mock.patch.object(panels, "PANEL_BYTES", 1), only_directly():
        said = run(f"{FILL} z.tif")
    assert ("give --nodata -9999" in said) == (cell[0] in (0, 59) or cell[1] in (0, 69))


def test_a_damaged_block_gets_the_error_that_rasterio_gives(capfd):
    save("z.tif", Z, compress="deflate", **TILED)
    with rasterio.open("z.tif") as dataset:
        offset = int(dataset.get_tag_item("BLOCK_OFFSET_1_2", "TIFF", 1))
    with open("z.tif", "r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 20)
    said = error(f"{FILL} z.tif --quiet")
    assert "z.tif, which is damaged or incomplete" in said
    assert capfd.readouterr().err == ""
    with mock.patch.object(direct, "_library", lambda: None):
        assert error(f"{FILL} z.tif --quiet") == said


def before_loading(action):
    real = direct.Direct.loading

    def loading(*arguments):
        action()
        return real(*arguments)

    return mock.patch.object(direct.Direct, "loading", loading)


@pytest.mark.parametrize(("dtype", "blocks"), [("f8", TILED), ("f4", {})])
def test_other_blocks_than_expected_are_left_to_python(dtype, blocks):
    save("z.tif", Z, **TILED)
    with before_loading(lambda: save("z.tif", Z.astype(dtype), **blocks)):
        run(f"{FILL} z.tif")
    assert_array_equal(load("f.tif"), thalweg.pflood(Z)["filled"])


def test_a_file_that_is_removed_meanwhile(tmp_path_factory):
    path = save(tmp_path_factory.mktemp("elsewhere") / "z.tif", Z, **TILED)
    with before_loading(path.unlink):
        assert "No such file" in error(f"{FILL} {path} --quiet")
