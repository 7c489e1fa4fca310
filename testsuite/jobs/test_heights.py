"""Heights have a unit of their own, on which every slope, volume and wetness index rests."""

import numpy as np
import pytest
import rasterio
import rioxarray
from numpy.testing import assert_allclose

import thalweg
from filing import error, load, run, save
from grassy import Grass
from thalweg import Geometry, ThalwegError
from thalweg.grid.units import unit_named
from valley import CELLS, column_of, rows_of, valley

FOOT = 1200 / 3937
PLACE = rasterio.Affine(10, 0, 1_640_000, 0, -10, 1_000_000)
STREAMS = "streams --elevation z.tif --threshold 12 --table t.csv --overwrite"


@pytest.mark.parametrize(
    ("meters", "spellings"),
    [
        (1, "m|Meters|metre|m a.s.l.|meters above sea level"),
        (0.3048, "ft|Feet|international foot|0.3048 m"),
        (FOOT, "US survey foot|US_survey_foot|ftUS|Foot_US|us-ft|survey_feet"),
        (0.01, "cm|centimeters"),
        (0.9144, "yd|Yards"),
        (0.0254, "inch|inches"),
        (None, "|elevation units|miles|mgal|0 m|None"),
    ],
)
def test_spellings(meters, spellings):
    for text in spellings.split("|"):
        assert getattr(unit_named(text), "meters", None) == meters, text


def measures(z, **options):
    pitted = z.copy()
    pitted[5, 10] = z[5, 15]
    found = [
        thalweg.streams(z, "table", threshold=12, **options)["table"]["gradient"],
        thalweg.basins(z, "table", **options)["table"]["slope_10_85"],
        thalweg.condition(pitted, "table", keep_volume=399, **options)["table"]["volume"],
        thalweg.condition(pitted, "table", keep_volume=401, **options)["table"]["volume"],
        *(
            thalweg.terraflow(z, "tci", spread=s, **options)["tci"]
            for s in ("sfd", "mfd", "dinf")
        ),
    ]
    return np.concatenate([one.ravel() for one in found])


def test_the_same_ground_in_feet_has_the_same_measures():
    in_meters = measures(valley(), **CELLS)
    assert_allclose(in_meters[[0, 2]], [0.1, 400])
    assert_allclose(measures(valley() / 0.3048, z_units="feet", **CELLS), in_meters, 1e-6)
    assert_allclose(measures(valley() * 100, z_units="cm", **CELLS), in_meters, 1e-6)
    across = {"geometry": Geometry(10 / 0.3048, 10 / 0.3048, meters=0.3048)}
    in_meters[3:] -= np.log(0.3048)  # The index has its area per length in the map's unit.
    for z, unit in ((valley(), "meters"), (valley() / 0.3048, "feet")):
        assert_allclose(measures(z, z_units=unit, **across), in_meters, 1e-6)
    with pytest.raises(ThalwegError, match="z_units=fathoms is no unit of length"):
        thalweg.streams(valley(), threshold=12, z_units="fathoms")


@pytest.mark.parametrize(
    ("crs", "band", "flag", "gradient", "warning"),
    [
        ("EPSG:6529+6360", None, "", 0.1, ""),
        ("EPSG:6529+5703", None, "", 0.1 / FOOT, ""),
        ("EPSG:6529", "ft", "", 0.1, ""),
        ("EPSG:6529", "m", "--z-units feet", 0.1, ""),
        ("EPSG:6529", None, "", 0.1 / FOOT, "give --z-units feet or --z-units meters"),
    ],
)
def test_what_a_file_says(folder, crs, band, flag, gradient, warning):
    save("z.tif", valley(), PLACE, crs, then=lambda file: band and file.set_band_unit(1, band))
    said = run(f"{STREAMS} {flag}")
    assert warning in said if warning else said == ""
    assert column_of("t.csv", "gradient") == pytest.approx([gradient], 1e-5)
    if not (flag or warning):
        table = thalweg.streams(rioxarray.open_rasterio("z.tif"), "table", threshold=12)[
            "table"
        ]
        assert table["gradient"] == pytest.approx([gradient], 1e-5)
    # The unit passes on to what is written.
    run(f"condition --elevation z.tif --output c.tif {flag}")
    run(STREAMS.replace("z.tif", "c.tif"))
    assert column_of("t.csv", "gradient") == pytest.approx([gradient], 1e-5)


def test_two_words_on_the_unit_draw_a_warning(folder):
    save("z.tif", valley(), PLACE, "EPSG:6529+6360")
    array = rioxarray.open_rasterio("z.tif").rio.write_crs("EPSG:6529+6360")
    with pytest.warns(UserWarning, match="in m by its own word.*US survey foot by its coord"):
        thalweg.streams(array.assign_attrs(units="m"), "table", threshold=12)
    assert "--z-units 9 is no unit" in error(f"{STREAMS} --z-units 9")


def test_the_volumes_of_the_report(folder):
    z = valley()
    z[5, 10] -= 501
    run(f"run {save('z.tif', z)} out --z-units cm --threshold 12")
    assert load("out/conditioned.tif")[5, 10] == 89
    page = (folder / "out/report.html").read_text()
    assert "<td>Filled</td><td>0.0001</td><td>500</td>" in page
    assert "Heights are in cm." in page


@pytest.mark.debian
def test_in_grass(tmp_path):
    options = {"elevation": "z", "threshold": 12, "table": tmp_path / "t.csv"}

    def gradient(grass, **more):
        said = grass.run("r.thalweg.streams", "--o", **options | more).stderr
        return float(rows_of(options["table"])[0]["gradient"]), "z_units" in said

    with Grass(tmp_path / "project", "EPSG:6529") as grass:
        grass.put("z", valley(), dx=10, dy=10)
        assert gradient(grass) == (pytest.approx(0.1 / FOOT), True)
        assert gradient(grass, z_units="survey_feet") == (pytest.approx(0.1), False)
        grass.run("r.support", map="z", units="US survey foot")
        grass.run("r.thalweg.condition", elevation="z", output="c")
        assert gradient(grass, elevation="c") == (pytest.approx(0.1), False)
