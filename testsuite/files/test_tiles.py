"""Tiles as they are downloaded, and the formats that GDAL reads too kindly."""

import gzip
import os
import shutil
import subprocess
import zipfile

import numpy as np
import pytest
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

from filing import UTM, error, load, run, save
from squeeze import squeezed
from valley import valley

pytestmark = pytest.mark.usefixtures("folder")
Z = valley()
HOLED = np.where(np.arange(21) + np.arange(11)[:, None] < 3, np.nan, Z)
FILL = "pflood --filled f.tif --overwrite --elevation"


def check(given, z=Z):
    """The valley has no pit, so its fill is what was read."""
    said = run(f"{FILL} {given}")
    assert_array_equal(load("f.tif"), z)
    return said


def tile(path, cells, left, **options):
    os.makedirs(os.path.dirname(path), exist_ok=True)
    return save(path, cells, UTM * Affine.translation(left, 0), **options)


@pytest.mark.parametrize("other", ["num", "matchtag", "EDM", "DEM_QL"])
def test_a_terrains_companions_are_left_out(other):
    for name, left in (("A", 0), ("B", 10)):
        tile(f"t/{name}_DEM.tif", Z[:, left : left + 11], left)
        tile(f"t/{name}_{other}.tif", np.ones((3, 11, 11), "u1"), left)
    for given in ("t", " ".join(f"t/{name}" for name in sorted(os.listdir("t")))):
        assert f"A_{other}.tif and 1 more: by its name" in check(given)


def test_files_that_disagree():
    tile("t/a.tif", Z, 0), tile("t/b.tif", Z.astype("f4"), 0)
    assert check("t") == ""
    tile("t/b.tif", Z + 5, 0)
    said = error(f"{FILL} t")
    assert "a.tif and" in said
    assert "b.tif lie on the same ground with different values" in said
    assert "those of the second are used" in check("t/a.tif t/b.tif", Z + 5)
    tile("t/a.tif", Z[:, :12], 0), tile("t/b.tif", Z[:, 10:] - 1, 10)
    assert "overlap with different values" in check("t", Z - (np.arange(21) >= 10))


def test_tiles_in_subfolders_and_archives():
    tile("t/a/x/1.tif", Z[:, :5], 0), tile("t/.trash/1.tif", Z * 0, 0)
    with zipfile.ZipFile("t/2.zip", "w") as archive:
        archive.write(tile("u/2.tif", Z[:, 5:12], 5), "inner/2.tif")
        archive.writestr("__MACOSX/inner/._2.tif", "no raster")
    with (
        open(tile("u/3.tif", Z[:, 12:], 12), "rb") as file,
        gzip.open("t/a/3.tif.gz", "wb") as out,
    ):
        out.write(file.read())
    os.symlink("..", "t/a/loop")
    assert check("t") == ""
    for _ in range(2):
        run("run t t/results --overwrite")
    # Beside a folder's own tiles, only those that add ground count.
    tile("t/0.tif", Z[:, :5], 0), tile("t/old/1.tif", Z[:, :5] * 2, 0)
    assert "1.tif and 1 more: the folder has tiles of its own" in check("t")
    os.unlink("t/0.tif")
    os.truncate("t/2.zip", 99)
    assert "2.zip: it is no zip file, or is cut short" in error(f"{FILL} t")


def test_srtm_tiles_in_their_zips_on_both_sides_of_180():
    z = (5000 - np.arange(2401) + np.zeros((1201, 1))).astype(">i2")
    os.mkdir("t")
    for name, cells in (("S17E179", z[:, :1201]), ("S17W180", z[:, 1200:])):
        with zipfile.ZipFile(f"t/{name}.hgt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"{name}.hgt", cells.tobytes())
    assert check("t", z) == ""
    with rasterio.open("f.tif") as written:
        assert written.bounds[::2] == pytest.approx((179, 181), abs=1e-3)
    check("t/S17W180.hgt.zip", z[:, 1200:])


def test_each_tile_is_read_as_it_is_alone():
    least, first = np.finfo("f4").min, np.nan_to_num(HOLED[:, :11], nan=-1)
    first[1, :2] = 77
    mask = np.where(first == 77, 0, 255).astype("u1")
    tile("a/1.tif", first.astype("i2"), 0, nodata=-1, then=lambda file: file.write_mask(mask))
    tile("a/2.tif", Z[:, 11:].astype("i2"), 11)
    tile("b/1.tif", HOLED, 0), tile("b/2.tif", Z * np.nan, 0, nodata=-9999)
    tile("c/1.tif", np.nan_to_num(HOLED[:, :11], nan=least).astype("f4"), 0, nodata=-3.40282e38)
    tile("c/2.tif", Z[:, 11:], 11)
    tile("d/1.tif", HOLED[:, :11], 0)
    tile(
        "d/2.tif", (2 * Z[:, 11:]).astype("i2"), 11, then=lambda f: setattr(f, "scales", [0.5])
    )
    save("d/3.tif", Z[::-1, 15:], Affine(10, 0, 500_150, 0, 10, 3_999_890))
    for name in "abcd":
        with squeezed(4):
            assert check(name, HOLED) == "", name


@pytest.mark.parametrize("kind", ["Float32", "Int16", "Byte"])
@pytest.mark.debian
def test_transparent_cells_are_null(kind):
    save("z.tif", HOLED, nodata=np.nan)
    os.mkdir("t")
    warp = f"gdalwarp -q -dstalpha -dstnodata None -ot {kind} z.tif t/a.tif"
    subprocess.run(warp.split(), check=True)
    check("t/a.tif", HOLED)
    tile("t/b.tif", Z[:, 20:], 20)
    check("t", HOLED)


def test_a_world_file_in_another_letter_case(folder):
    with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
        save("Dem.tif", Z, None, None)
    (folder / "dem.tfw").write_text("10\n0\n0\n-10\n500005\n3999995\n")
    check("Dem.tif")
    with rasterio.open("f.tif") as written:
        assert written.transform == UTM


def test_tiles_with_heights_in_two_units():
    tile("t/a.tif", Z[:, :11], 0, crs="EPSG:26911+5703")
    tile("t/b.tif", Z[:, 11:], 11, crs="EPSG:26911+6360")
    assert "b.tif has heights in US survey foot, but" in error(f"{FILL} t")


def test_tiles_whose_cells_differ_in_width():
    """As Copernicus's do at 50° N. Their centres lie on whole degrees."""

    def plane(north, width):
        lat, lon = north - np.arange(12)[:, None] / 12, 7 + np.arange(0, 1, width)
        place = Affine(width, 0, 7 - width / 2, 0, -1 / 12, north + 1 / 24)
        return 100 * lat + 30 * lon, place, "EPSG:4326"

    os.mkdir("t")
    save("t/N49.tif", *plane(50, 1 / 12)), save("t/N50.tif", *plane(51, 1 / 8))
    assert "another size; --resample brings all to the finest" in error(f"{FILL} t")
    with squeezed(5):
        assert run(f"{FILL} t --resample") == ""
    expected = np.vstack([plane(51, 1 / 12)[0], plane(50, 1 / 12)[0]])
    expected[:12, -1] = plane(51, 1 / 8)[0][:, -1]  # Beyond the last centre nothing changes.
    assert_allclose(load("f.tif"), expected, 1e-12)
    assert "Only an elevation" in error(
        "emflow --input-direction t --direction d.tif --resample"
    )


HEADERS = {
    "esri": "ncols 21\nnrows 11\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value {}\n",
    "grass": "north: 110\nsouth: 0\neast: 210\nwest: 0\nrows: 11\ncols: 21\nnull: {}\n",
}


def ascii_grid(word, z=HOLED, kind="esri", null="-9999", name="z.asc"):
    rows = (" ".join(word if np.isnan(v) else f"{v:g}" for v in row) for row in z)
    with open(name, "w", newline="\r\n") as file:
        file.write(HEADERS[kind].format(null) + "\n".join(rows) + "\n")
    return name


@pytest.mark.parametrize("word", ["nan", "NA", "*", "-nan", "NULL", "-", "-9999"])
@pytest.mark.parametrize("kind", HEADERS)
def test_words_for_null_in_an_ascii_grid(word, kind):
    low = HOLED - 80  # It has a height of 0.
    for z, null in ((low, "-9999"), (low, word), (low[::-1] + 0.25, "-9999")):
        with squeezed(4):
            check(ascii_grid(word, z, kind, null), z)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_ascii_grid_that_an_editor_saved_as_unicode(folder, encoding):
    text = (folder / ascii_grid("-9999")).read_text()
    (folder / "t").mkdir()
    (folder / "t/a.asc").write_text(text)
    (folder / "t/b.asc").write_text(text, encoding)
    for name in ("t", "t/b.asc"):
        assert "b.asc starts with a byte-order mark" in error(f"{FILL} {name}")


def test_an_ascii_grid_with_too_few_or_too_many_values(folder):
    text = (folder / ascii_grid("-9999")).read_text()
    for changed, count in ((text.replace(" 100 ", " ", 1), 230), (text + "5", 232)):
        (folder / "z.asc").write_text(changed)
        assert f"z.asc has {count} values, but its 11 rows of 21 need 231" in error(
            f"{FILL} z.asc"
        )
    (folder / "z.asc").write_text(text.replace(" 100 ", " 1OO ", 1))
    assert "has '1OO', which is no number" in error(f"{FILL} z.asc --crs EPSG:32633")
    shutil.make_archive("t", "zip", base_dir=ascii_grid("NA"))
    check("t.zip", HOLED)
    rasterio.shutil.copy("z.asc", "z.vrt", "VRT")
    assert "give the files themselves" in error(f"{FILL} z.vrt")


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "f4", "f8"])
def test_other_programs_read_every_type_that_is_written(grass, dtype):
    import whitebox_workflows

    null = {"u1": 255, "u2": 65535}.get(dtype, -32768)
    z = np.tile(HOLED, (30, 15)) + (dtype == "f8") / 3
    save("z.tif", np.nan_to_num(z, nan=null).astype(dtype), nodata=null)
    names = "filled", "depth", "direction", "watershed", "boundary"
    for flag in ("", "--no-predictor"):
        run(
            f"pflood --elevation z.tif --overwrite {flag} "
            + " ".join(f"--{n} {n}.tif" for n in names)
        )
        for name in names if dtype == "f4" else names[:1]:
            expected, path = load(f"{name}.tif"), os.path.abspath(f"{name}.tif")
            grass.run("r.in.gdal", "--o", input=path, output="m")
            grass.run("g.region", raster="m")
            assert_array_equal(grass.get("m"), expected, name)
            if flag:
                raster = whitebox_workflows.WbEnvironment().read_raster(path)
                cells = np.asarray(raster.to_numpy(), float).reshape(expected.shape)
                assert_array_equal(
                    cells[~np.isnan(expected)], expected[~np.isnan(expected)], name
                )
