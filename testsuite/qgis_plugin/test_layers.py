"""What only a real QGIS knows of a layer must reach the command, or be refused."""

import os
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
import rasterio.warp
import rioxarray  # noqa: F401
import xarray
from numpy.testing import assert_array_equal

from filing import UTM, load, run, save
from valley import on_map, rows_of, save_shapes, valley

Z = valley().astype(np.float32)
#: Gauges on the river, by their columns. The one in column 4 drains 5 x 11 cells.
GAUGES = {"007": 4, "Zoë": 9, "c": 14}
MEMORY = "Point?crs=EPSG:32633&field=name:string&field=fid:integer"
ROWS = [[on_map(f"POINT ({col} 5)").wkt, name, 1] for name, col in GAUGES.items()]


@pytest.fixture(autouse=True)
def dem(qgis):
    save("z.tif", Z)


def in_degrees(col):
    point = on_map(f"POINT ({col} 5)")
    (x,), (y,) = rasterio.warp.transform("EPSG:32633", "EPSG:4326", [point.x], [point.y])
    return x, y


def columns(qgis, **values):
    """The terrain's column in which each outlet lies, by its identifier."""
    qgis.run("basins", **{"elevation": "z.tif", "table": "out.csv"} | values)
    return {row["id"]: (float(row["east"]) - UTM.c) // UTM.a for row in rows_of("out.csv")}


def gauges(qgis, outlets="gauges", **values):
    return columns(qgis, outlets=outlets, id_column="name", **values)


def saved_gauges(**options):
    shapes = [f"POINT ({col} 5)" for col in GAUGES.values()]
    fields = {"name": np.array(list(GAUGES), object)}
    return save_shapes("all.gpkg", shapes, fields, geometry_type="Point", **options)


def filled(qgis, **values):
    return load(qgis.run("pflood", filled="out.tif", **{"elevation": "dem"} | values)["filled"])


def test_a_layer_in_memory_and_its_selection(qgis):
    qgis.add_vector(MEMORY, "gauges", "memory", ROWS, select="name != '007'")
    assert gauges(qgis) == GAUGES
    assert gauges(qgis, {"selected": "gauges"}) == {"Zoë": 9, "c": 14}


def test_an_empty_selection_and_a_wrong_field_are_refused(qgis):
    qgis.add_vector(MEMORY, "gauges", "memory", ROWS)
    values = {"elevation": "z.tif", "table": "out.csv"}
    said = qgis.error("basins", outlets={"selected": "gauges"}, **values)
    assert said == "The layer “gauges” has no features, or none that are selected"
    assert "has no field no" in qgis.error("basins", outlets="gauges", id_column="no", **values)
    assert "cannot be opened: gone" in qgis.error("basins", outlets="gone", **values)
    said = qgis.error("basins", outlets="gauges", outlets_raster="z.tif", **values)
    assert said == "Give either “Outlets” or “Outlets as a raster”"


def test_messages_name_the_layer_and_not_its_copy(qgis):
    qgis.add_vector(MEMORY, "far away", "memory", [["POINT (0 0)", "a", 1]])
    said = qgis.error("basins", elevation="z.tif", outlets="far away", table="out.csv")
    assert said.startswith("No point of “Outlets” far away is on the raster")


def test_one_layer_of_several_with_a_filter_and_unsaved_edits(qgis):
    save_shapes("all.gpkg", ["POINT (1 1)"], layer="first", geometry_type="Point")
    saved_gauges(layer="second")
    source = os.path.abspath("all.gpkg") + "|layername=second"
    assert columns(qgis, outlets=source, id_column="fid") == {"1": 4, "2": 9, "3": 14}
    qgis.add_vector(source, "filtered", subset="name != 'c'")
    assert gauges(qgis, "filtered") == {"007": 4, "Zoë": 9}
    qgis.add_vector(source, "edited", unsaved=[[on_map("POINT (17 5)").wkt, None, "new"]])
    assert gauges(qgis, "edited") == GAUGES | {"new": 17}


def test_an_input_is_never_written_over(qgis):
    qgis.run("basins", elevation="z.tif", snapped="points.shp", vector="basins.gpkg")
    for path, output in (("points.shp", "snapped"), ("basins.gpkg", "vector")):
        said = qgis.error("basins", elevation="z.tif", outlets=path, **{output: path})
        assert said == f"{path} is an input, so it cannot be an output"


def test_delimited_text_in_degrees(qgis):
    lines = ["{};{};{}".format(name, *in_degrees(col)) for name, col in GAUGES.items()]
    Path("g.txt").write_text("\n".join(["name;a;b", *lines]), encoding="utf-8")
    options = "delimiter=;&xField=a&yField=b&crs=EPSG:4326"
    qgis.add_vector(
        f"file://{quote(os.path.abspath('g.txt'))}?{options}", "gauges", "delimitedtext"
    )
    assert gauges(qgis) == GAUGES
    Path("g.csv").write_text("x,y\n1,2\n")
    assert "has no shapes" in qgis.error(
        "basins", elevation="z.tif", outlets="g.csv", table="t.csv"
    )


def test_a_vector_layer_whose_system_is_set_in_qgis(qgis):
    qgis.add_vector(saved_gauges(crs="EPSG:32632"), "gauges", crs="EPSG:32633")
    assert gauges(qgis) == GAUGES


def test_a_point_on_the_map_is_reprojected(qgis):
    point = "{},{} [EPSG:4326]".format(*in_degrees(9))
    assert list(columns(qgis, coordinates=point).values()) == [9]
    run("run z.tif stored")
    qgis.run("delineate", folder="stored", coordinates=point, table="out.csv")
    assert float(rows_of("out.csv")[0]["east"]) == on_map("POINT (9 5)").x


def test_lines_with_a_field_and_an_expression_for_a_number(qgis):
    line = "LINESTRING (3 2, 12 2)"
    save_shapes("wall.gpkg", [line], {"top": [7.5]})
    run("condition --elevation z.tif --walls wall.gpkg --wall-column top --output theirs.tif")
    source = "LineString?crs=EPSG:32633&field=top:double"
    qgis.add_vector(source, "wall", "memory", [[on_map(line).wkt, 7.5]])
    for height in ({"wall_column": "top"}, {"wall_height": {"expression": "15 / 2"}}):
        qgis.run("condition", elevation="z.tif", walls="wall", output="out.tif", **height)
        assert_array_equal(load("out.tif"), load("theirs.tif"))
    assert load("out.tif")[2, 8] == Z[2, 8] + 7.5


def test_the_other_kind_of_an_input(qgis):
    river = on_map("LINESTRING (8 5, 20 5)").wkt
    qgis.add_vector("LineString?crs=EPSG:32633", "river", "memory", [[river]])
    qgis.run("streams", elevation="z.tif", input_stream_lines="river", link="link.tif")
    assert np.argwhere(load("link.tif") > 0).tolist() == [[5, col] for col in range(8, 21)]
    qgis.run("basins", elevation="z.tif", outlets_raster="link.tif", table="out.csv")
    assert len(rows_of("out.csv")) == 1


@pytest.mark.parametrize("own", [None, "EPSG:32632"])
def test_rasters_whose_system_is_set_in_qgis(qgis, own):
    qgis.add_raster(save("dem.tif", Z, crs=own), "dem", crs="EPSG:32633")
    point = "{},{} [EPSG:4326]".format(*in_degrees(9))
    assert list(columns(qgis, elevation="dem", coordinates=point).values()) == [9]
    qgis.add_raster(save("w.tif", Z * 0 + 2, crs=own), "weight", crs="EPSG:32633")
    qgis.run("emflow", elevation="dem", weight="weight", accumulation="out.tif")
    run(f"emflow --elevation z.tif --weight {save('two.tif', Z * 0 + 2)} --accumulation a.tif")
    assert_array_equal(load("out.tif"), load("a.tif"))
    with rasterio.open("out.tif") as file:
        assert file.crs == "EPSG:32633"


def test_the_commands_own_options_for_the_main_input(qgis):
    save("two.tif", np.stack([Z * 0, Z]), crs=None)
    cells = filled(qgis, elevation="two.tif", band=2, nodata="1.15e2", crs="EPSG:32633")
    assert_array_equal(cells, np.where(Z == 115, np.nan, Z))
    assert "choose one with “Band”" in qgis.error("pflood", elevation="two.tif", filled="f.tif")
    with rasterio.open("out.tif") as file:
        assert file.crs == "EPSG:32633"


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize(
    ("own", "changes", "nulls"),
    [
        (None, {"nulls": [[114, 114]]}, [114]),
        (115, {"nulls": [[114, 114]]}, [114, 115]),
        (115, {"nulls": [[114, 114]], "use_own_null": False}, [114]),
        (115, {"use_own_null": False}, []),
    ],
)
def test_nodata_that_is_set_in_qgis(qgis, dtype, own, changes, nulls):
    qgis.add_raster(save("a & b.tif", Z.astype(dtype), nodata=own), "dem", **changes)
    assert_array_equal(filled(qgis), np.where(np.isin(Z, nulls), np.nan, Z))


def test_rasters_that_cannot_be_passed_on_are_refused(qgis):
    qgis.add_raster("z.tif", "ranged", nulls=[[0, 90]])
    said = qgis.error("pflood", elevation="ranged", filled="out.tif")
    assert "“ranged”: it has more than one additional NoData value. Save it" in said
    extent = "500000,3999890,500210,4000000"
    source = f"?crs=EPSG:32633&extent={extent}&width=21&height=11&formula=%22z@1%22*2"
    source += "&z:uri=z.tif&z:provider=gdal"
    qgis.add_raster(source, "doubled", provider="virtualraster")
    assert "comes from virtualraster" in qgis.error(
        "pflood", elevation="doubled", filled="o.tif"
    )


def test_a_raster_in_memory_and_one_in_a_geopackage(qgis):
    qgis.add_raster("/vsimem/z.tif", "dem")
    assert_array_equal(filled(qgis), Z)
    save("two.gpkg", Z * 0, driver="GPKG", raster_table="first")
    save("two.gpkg", Z, driver="GPKG", raster_table="second", append_subdataset="YES")
    qgis.add_raster(f"GPKG:{os.path.abspath('two.gpkg')}:second", "packed")
    assert_array_equal(filled(qgis, elevation="packed"), Z)


def test_tiles(qgis):
    for col in (0, 7, 14):
        save(f"{col}.tif", Z[:, col : col + 7], UTM * UTM.translation(col, 0))
    assert_array_equal(filled(qgis, elevation="0.tif", tiles=["0.tif", "7.tif", "14.tif"]), Z)
    said = qgis.error("pflood", elevation="0.tif", tiles=["7.tif", "gone.tif"], filled="o.tif")
    assert said == "“Tiles” cannot be opened: gone.tif"


def test_columns_are_named_after_layers(qgis):
    run("run z.tif stored")
    qgis.add_raster(save("a.tif", Z * 0 + 3), "mean rain")
    zones = {"direction": "stored/direction.tif", "zones": "stored/catchment.tif"}
    table = qgis.run("stats", **zones, values=["mean rain"], table="TEMPORARY_OUTPUT")["table"]
    assert {row["mean_rain_mean"] for row in qgis.rows(table)} == {3}
    qgis.add_raster("z.tif", "mean_rain")
    said = qgis.error("stats", **zones, values=["mean rain", "mean_rain"], table="out.csv")
    assert said == "Two layers of “Values” are named mean_rain; rename one"


def test_heights_and_polygons_survive_reprojection(qgis):
    ends = ", ".join("{} {} 500".format(*in_degrees(col)) for col in (3, 6))
    qgis.add_vector("LineStringZ?crs=EPSG:4326", "wall", "memory", [[f"LINESTRING Z ({ends})"]])
    qgis.run("condition", elevation="z.tif", walls="wall", wall_from="z", output="out.tif")
    assert (load("out.tif")[5, 3:7] == 500).all()
    lake = on_map("POLYGON ((7.6 3.6, 9.4 3.6, 9.4 6.4, 7.6 6.4, 7.6 3.6))").wkt
    qgis.add_vector(MEMORY.replace("Point", "Polygon"), "lake", "memory", [[lake, "a", None]])
    qgis.run("basins", elevation="z.tif", outlets="lake", id_column="name", basin="out.tif")
    assert (load("out.tif")[5] > 0).tolist() == [col <= 9 for col in range(21)]


def test_a_variable_of_a_netcdf_file_keeps_its_dates(qgis):
    run("run z.tif stored")
    days = np.array(["2020-06-01", "2020-06-02"], "datetime64[ns]")
    places = {"y": UTM.f - 5 - 10 * np.arange(11), "x": UTM.c + 5 + 10 * np.arange(21)}
    rain = xarray.DataArray([Z * 0 + 1, Z * 0 + 2], {"time": days, **places})
    both = xarray.Dataset({"rain": rain, "snow": rain * 9}).rio.write_crs("EPSG:32633")
    both.rio.write_coordinate_system().to_netcdf("weather.nc")
    qgis.add_raster(f'NETCDF:"{os.path.abspath("weather.nc")}":rain', "rain")
    zones = {"direction": "stored/direction.tif", "zones": "stored/catchment.tif"}
    qgis.run("stats", **zones, series=["rain"], series_table="out.csv")
    means = {(row["date"], float(row["value"])) for row in rows_of("out.csv")}
    assert means == {("2020-06-01", 1), ("2020-06-02", 2)}
