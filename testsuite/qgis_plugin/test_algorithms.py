"""The toolbox in a real QGIS: results, help, progress, cancel, styles, models and dialogs."""

import json
import os
from pathlib import Path

import numpy as np
import psutil
import pyogrio.raw
import pytest
from numpy.testing import assert_array_equal

from filing import load, run, save
from terrains import terrain
from thalweg.jobs.modules import NAMES
from tools import plugin

ALGORITHMS = {one.name: one for one in plugin.algorithms()}
TEMPORARY = "TEMPORARY_OUTPUT"
Z = (terrain(3, 270, 90) + np.arange(90) * 0.4 + 100).astype(np.float32)
POINT = "500205,3999005"
DEM = {"elevation": "z.tif"}
#: For each subcommand, values that allow all of its outputs.
CASES = {
    "basins": DEM | {"coordinates": POINT, "snap": 100, "whole": True},
    "condition": DEM | {"max_length": 50, "keep_depth": 2},
    "emflow": DEM | {"threshold": 50, "format": "taudem"},
    "pfafstetter": DEM | {"depth": 3},
    "pflood": DEM | {"neighbors": "4", "format": "power2"},
    "ponds": DEM | {"rain": 30.5},
    "stats": {
        "direction": "stored/direction.tif",
        "zones": "stored/catchment.tif",
        "values": ["z.tif", "stored/hand.tif"],
        "series": ["stored/hand.tif", "z.tif"],
    },
    "streams": DEM | {"threshold": 50, "flats": "convergent", "memory": 100, "nprocs": 1},
    "terraflow": DEM | {"threshold": 50},
    "delineate": {"folder": "stored", "coordinates": POINT, "snap": 100},
    "trace": {"folder": "stored", "coordinates": "500805,3999005"},
}
WHOLE_RUN = {"rain": 30, "keep_depth": 2, "coordinates": POINT, "snap": 100}
ENDINGS = {"raster": "tif", "table": "csv", "series": "csv"}


@pytest.fixture(autouse=True)
def dem(qgis):
    return os.path.abspath(save("z.tif", Z))


def words(values):
    """The same values on a command line."""
    for name, value in values.items():
        flag = "" if name == "folder" else f"--{name.replace('_', '-')}"
        texts = [] if value is True else value if isinstance(value, list) else [value]
        yield " ".join([flag, *map(str, texts)])


def assert_same(path, other):
    if path.endswith(".tif"):
        assert_array_equal(load(path), load(other))
    elif path.endswith(".csv"):
        assert Path(path).read_text() == Path(other).read_text()
    else:
        file, _, layer = path.partition("|layername=")
        ours, theirs = (pyogrio.raw.read(one, layer or 0) for one in (file, other))
        assert len(ours[2]) and list(ours[2]) == list(theirs[2])
        for column, same in zip(ours[3], theirs[3], strict=True):
            assert_array_equal(column, same)


def assert_styled(look):
    """QGIS's own styles are grey rasters, and symbols of any colour."""
    ours = "#000000", "#eb781e", "#3c96dc", "#be1e6e", "#c8500a"
    assert look["renderer"] != "singlebandgray"
    assert look["renderer"] != "singleSymbol" or look["colour"] in ours
    assert look["renderer"] is None or look["colours"] > 0


def test_the_toolbox_has_every_module_with_help(qgis):
    toolbox = qgis.toolbox()
    assert set(toolbox) == {*NAMES, "run", "delineate", "trace", "install"}
    assert all(one["has_icon"] and len(one["help"]) > 200 for one in toolbox.values())
    basins = toolbox["basins"]
    assert "Finds the watershed" in basins["help"]
    assert "For “Snap to” area" in basins["tips"]["area_column"]
    kinds = [
        basins["parameters"][n] for n in ("coordinates", "outlets", "id_column", "snap_to")
    ]
    assert kinds == ["point", "source", "field", "enum"]
    assert {"memory", "nprocs", "directory"} < set(basins["advanced"])
    assert toolbox["stats"]["parameters"]["series"] == "multilayer"
    assert toolbox["run"]["outputs"]["report"] == "outputHtml"
    assert qgis.reload_plugin() == [0, len(toolbox)]


@pytest.mark.parametrize("name", sorted(set(ALGORITHMS) - {"run"}))
def test_every_output_is_the_commands_own_and_is_loaded_styled(qgis, name):
    if "elevation" not in CASES[name]:
        run("run z.tif stored")
    outputs = [one for one in ALGORITHMS[name].outputs if one.kind != "file"]
    files = {one.name: f"{one.name}.{ENDINGS.get(one.kind, 'gpkg')}" for one in outputs}
    run(" ".join([name, *words(CASES[name] | files)]))
    results = qgis.run(name, **CASES[name], **{key: {"load": TEMPORARY} for key in files})
    assert results.keys() == files.keys()
    loaded = qgis.loaded()
    assert len(loaded) == len(files)
    for key, path in results.items():
        assert_same(path, files[key])
        assert_styled(loaded[path])


def test_run_gives_its_folder_layers_and_report(qgis):
    run(" ".join(["run z.tif theirs", *words(WHOLE_RUN)]))
    results = qgis.run("run", dem="z.tif", folder="my results", **WHOLE_RUN)
    assert results.keys() == qgis.toolbox()["run"]["outputs"].keys() - {"stats"}
    folder = results.pop("folder")
    assert sorted(os.listdir("theirs")) == [
        name
        for name in sorted(os.listdir(folder))
        if not name.endswith(("-wal", "-shm", ".aux.xml"))
    ]
    assert "Drainage of z.tif" in Path(results.pop("report")).read_text()
    loaded = qgis.loaded()
    assert loaded.keys() == set(results.values())
    for path in results.values():
        assert_same(path, os.path.join("theirs", os.path.basename(path).partition("|")[0]))
        assert_styled(loaded[path])
    assert loaded[results["streams"]]["renderer"] == "categorizedSymbol"
    assert loaded[results["hand"]]["name"] == "HAND"
    assert all(loaded[results[n]]["colours"] > 50 for n in ("hand", "conditioned", "catchment"))
    # The folder can be asked while it is on the map.
    basin = qgis.run("delineate", folder=folder, coordinates=POINT, snap=100, vector=TEMPORARY)
    assert (
        qgis.rows(basin["vector"])[0]["up_area"] == qgis.rows(results["basins"])[0]["up_area"]
    )


def test_run_replaces_results_only_if_asked_and_gives_only_its_own(qgis):
    qgis.run("run", dem="z.tif", folder="out", load=False)
    save("out/depth.tif", Z)
    assert "give “Overwrite” to replace it" in qgis.error("run", dem="z.tif", folder="out")
    results = qgis.run("run", dem="z.tif", folder="out", load=False, overwrite=True)
    assert "hand" in results and "depth" not in results
    assert qgis.loaded() == {}


def test_files_keep_their_styles_and_a_users_own_stays(qgis):
    Path("mine.qml").write_text("<qgis/>")
    files = {"hand": "é/h.tif", "link": "mine.tif", "vector": "n.gpkg", "polygons": "n.gpkg"}
    for _ in range(2):
        results = qgis.run("streams", **DEM, threshold=50, stats="times.json", **files)
    assert qgis.opened(results["hand"])["renderer"] == "singlebandpseudocolor"
    assert qgis.opened(results["vector"])["renderer"] == "categorizedSymbol"
    assert qgis.opened(results["polygons"])["colour"] == "#000000"
    assert Path("mine.qml").read_text() == "<qgis/>"
    assert json.loads(Path(results["stats"]).read_text())


@pytest.mark.parametrize(
    "place",
    ["memory:", "a b.shp", "é.geojson", "ogr:dbname='all.gpkg' table=\"rivers\" (geom)"],
)
def test_shapes_and_tables_go_to_any_destination(qgis, place):
    run("streams --elevation z.tif --threshold 50 --vector theirs.gpkg")
    results = qgis.run(
        "streams", **DEM, threshold=50, vector={"load": place}, table={"load": "memory:"}
    )
    lengths = [row["length"] for row in qgis.rows("theirs.gpkg")]
    for source in results.values():
        assert [row["length"] for row in qgis.rows(source)] == pytest.approx(lengths)
    renderers = {look["renderer"] for look in qgis.loaded().values()}
    assert renderers == {"categorizedSymbol", None}


def test_a_usual_output_is_skipped_without_its_input(qgis):
    told = qgis.attempt("ponds", **DEM, depth=TEMPORARY, onset=TEMPORARY)
    assert list(told["results"]) == ["onset"]
    assert "“Depth” is skipped without “Rain”" in told["notes"]
    assert qgis.error("ponds", **DEM, depth="depth.tif") == "depth needs “Rain”"


def test_empty_results_and_the_blanks_of_a_batch(qgis):
    save("plane.tif", np.add.outer(np.arange(300.0), np.arange(300.0)))
    blanks = {"rain_map": "", "z_units": "", "tiles": [], "stats": "", "flow": {"load": ""}}
    wanted = {name: {"load": TEMPORARY} for name in ("onset", "pond", "vector", "table")}
    results = qgis.run("ponds", elevation="plane.tif", rain=5, **blanks, **wanted)
    assert results.keys() == wanted.keys() and len(qgis.loaded()) == 4
    assert np.isnan(load(results["onset"])).all()
    assert qgis.rows(results["vector"]) == qgis.rows(results["table"]) == []


def test_progress_notes_and_warnings(qgis):
    save("bare.tif", np.tile(Z, (3, 9)), crs=None)
    told = qgis.attempt("run", dem="bare.tif", folder=TEMPORARY, nprocs=1, load=False)
    assert told["phases"][0].startswith("Reading") and "Writing files..." in told["phases"]
    assert any(0 < percent < 100 for percent in told["percents"])
    assert any(note.startswith("Streams start above “Threshold” ") for note in told["notes"])
    assert told["warnings"][0].endswith("it is taken as metres. “CRS” assigns one")


def test_errors_name_things_as_the_dialog_does(qgis):
    hand = {"hand": "hand.tif", "threshold": 5}
    assert qgis.error("streams", **hand) == "Give either “Elevation” or “Direction”, or both"
    assert "at least one of “Link”, “Catchment”" in qgis.error("streams", **DEM)
    assert "“Memory” 1 is too small" in qgis.error("streams", **DEM, **hand, memory=1)
    assert "“Weight” cannot be opened: no" in qgis.error("streams", **DEM, **hand, weight="no")
    assert "is a GeoTIFF" in qgis.error("pflood", **DEM, filled="filled.png")
    assert "z.tif is an input" in qgis.error("pflood", **DEM, filled="z.tif")
    assert "'2.5'" in qgis.error("pfafstetter", **DEM, depth=2.5, output="codes.tif")
    assert "is no folder" in qgis.error("trace", folder=".", coordinates=POINT, table=TEMPORARY)
    assert [name for name in os.listdir() if not name.startswith("z.tif")] == []


def test_a_command_that_is_set_comes_first_and_may_be_unfit(qgis):
    Path("old").write_text("#!/bin/sh\necho thalweg 0.1.0\n")
    Path("old").chmod(0o755)
    qgis.set_command(os.path.abspath("old"))
    assert "old is too old for this plugin" in qgis.error("pflood", **DEM, filled="f.tif")


def test_qgis_settings_do_not_reach_the_command(qgis):
    poison = {"PYTHONHOME": os.getcwd(), "GDAL_SKIP": "GTiff"}
    qgis.add_raster("z.tif", "z")
    qgis.set_variables(**poison)
    try:
        assert (
            load(qgis.run("pflood", elevation="z", filled="f.tif")["filled"]).shape == Z.shape
        )
    finally:
        qgis.set_variables(**dict.fromkeys(poison))


@pytest.mark.parametrize("name", ["run", "pflood"])
def test_cancel_in_the_dialog_leaves_nothing(qgis, name):
    os.mkdir("scratch")
    qgis.add_raster(os.path.abspath("z.tif"), "z")
    qgis.stall.touch()
    values = {"dem": "z", "folder": os.path.abspath("out")}
    if name != "run":
        values = {"elevation": "z", "filled": os.path.abspath("out.tif")}
    told = qgis.press_run(name, "stalled", directory=os.path.abspath("scratch"), **values)
    assert not told["is_done"] and "Cancelled; nothing was changed" in told["log"]
    assert not psutil.pid_exists(int(told["log"].partition("stalled")[2].split()[0]))
    assert [path.name for path in Path().rglob("*") if "z.tif" not in path.name] == ["scratch"]
    assert [*qgis.temporary.glob("thalweg-*"), *qgis.temporary.glob("*/thalweg-*")] == []
    assert len(qgis.loaded()) == 1


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_dialog_and_the_model_designer_have_every_widget(qgis, name):
    parameters = sorted(qgis.toolbox()[name]["parameters"])
    assert qgis.widgets(name) == [parameters, parameters]


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_dialog_runs_with_its_defaults(qgis, name):
    """Each optional widget that is left alone must give nothing."""
    least = {"streams": {"threshold": 50}, "run": {"dem": "z.tif"}}.get(name, {})
    if name in ("stats", "delineate", "trace"):
        run("run z.tif stored")
        least = {k: v for k, v in CASES[name].items() if k not in ("values", "series")}
    elif name != "run":
        least |= DEM
    for key, value in least.items():
        if str(value).endswith(".tif"):
            qgis.add_raster(os.path.abspath(value), value)
        elif key == "folder":
            least[key] = os.path.abspath(value)
    before = qgis.loaded()
    told = qgis.press_run(name, **least)
    assert told["is_done"], told["log"]
    assert "no effect" not in told["log"]
    made = [look for source, look in qgis.loaded().items() if source not in before]
    assert made
    for look in made:
        assert_styled(look)


def test_a_users_text_stays_text_in_the_dialog(qgis):
    name = "<h1>big &amp; --crs.tif"
    qgis.add_raster(os.path.abspath(save(name, Z, crs=None)), "z")
    qgis.stall.touch()
    told = qgis.press_run("pflood", "stalled", elevation="z")
    assert f"{name} has no coordinate system" in " ".join(told["log"].split())
    assert not any("<" in label for label in told["labels"])


def chained(qgis):
    """A model in which rasters, shapes and a folder each pass to a later step."""
    steps = {
        "a": ("thalweg:condition", {"elevation": "@dem", "max_length": 50}),
        "b": ("thalweg:run", {"dem": "@a.output", "threshold": 50, "load": False}),
        "c": (
            "thalweg:basins",
            {"direction": "@b.direction", "coordinates": POINT, "snap": 99},
        ),
        "d": ("native:fixgeometries", {"INPUT": "@c.snapped"}),
        "e": (
            "thalweg:stats",
            {"direction": "@b.direction", "zones": "@c.basin", "values": ["@dem", "@b.hand"]},
        ),
        "f": (
            "native:joinattributestable",
            {"INPUT": "@d.OUTPUT", "FIELD": "cat", "INPUT_2": "@e.table", "FIELD_2": "zone"},
        ),
        "g": (
            "thalweg:delineate",
            {"folder": "@b.folder", "outlets": "@f.OUTPUT", "id_column": "hand_max"},
        ),
    }
    run("condition --elevation z.tif --max-length 50 --output c.tif")
    run(f"run c.tif theirs --threshold 50 --coordinates {POINT} --snap 99")
    [row] = qgis.rows("theirs/network.gpkg|layername=basins")
    highest = np.nanmax(load("theirs/hand.tif")[load("theirs/basin.tif") > 0])
    return qgis.save_model("chained.model3", steps, "vector"), row["up_area"], highest


def test_a_model(qgis, dem):
    output, area, highest = chained(qgis)
    told = qgis.run_model("chained.model3", {"dem": dem, output: {"load": TEMPORARY}})
    assert told["results"], told["errors"]
    [(source, look)] = qgis.loaded().items()
    [row] = qgis.rows(source)
    assert (row["shape_area"], float(row["id"])) == pytest.approx((area, highest))
    assert look["colour"] == "#eb781e"


def test_qgis_process(qgis, dem):
    status, said, errors = qgis.process("list")
    assert "thalweg:terraflow" in said, errors
    assert "Format of the output directions" in qgis.process("help", "thalweg:emflow")[1]
    values = "--elevation=z.tif", "--format=taudem", "--sfd=true", "--direction=é d.tif"
    status, said, errors = qgis.process("run", "thalweg:terraflow", "--json", *values)
    assert status == 0, errors
    run("terraflow --elevation z.tif --format taudem --sfd --direction theirs.tif")
    assert_same(json.loads(said)["results"]["direction"], "theirs.tif")
    status, said, errors = qgis.process("run", "thalweg:streams", "--hand=hand.tif")
    assert status and "Give either" in errors and "Traceback" not in errors

    output, area, _ = chained(qgis)
    values = f"--dem={dem}", f"--{output}={os.path.abspath('basin.gpkg')}"
    status, said, errors = qgis.process("run", "chained.model3", *values)
    assert status == 0, errors
    assert qgis.rows("basin.gpkg")[0]["shape_area"] == pytest.approx(area)
