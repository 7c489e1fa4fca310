"""The modules in GRASS: their maps, their metadata and their errors."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from grassy import as_null
from terrains import scattered, terrain
from thalweg import Geometry
from tools.samples import jacksboro, load_south_america

OUTPUTS = {
    "r.terraflow.py": [
        "filled",
        "direction",
        "swatershed",
        "accumulation",
        "tci",
        "stream",
        "angle",
        "contaminated",
    ],
    "r.pflood": ["filled", "depth", "direction", "breached", "watershed", "boundary"],
    "r.emflow": ["filled", "direction", "accumulation", "stream", "contaminated"],
    "r.pfafstetter": ["output", "basin"],
}
FIRST = {module: {names[0]: "out"} for module, names in OUTPUTS.items()}


@pytest.mark.parametrize("module", OUTPUTS)
def test_maps_equal_the_library_and_are_ready_to_read(grass, module):
    z = terrain(1, 300, 530, "hills", "specks")
    sinks = scattered(z, 0.001)
    grass.put("z", z.astype(np.float32), dx=30, dy=20)
    grass.put("sinks", sinks, region=False)
    names = OUTPUTS[module]
    options = {"threshold": 20} if "stream" in names else {}
    outputs = dict(zip(names, names, strict=True))
    done = grass.run(
        module, elevation="z", depression="sinks", stats="s.json", **outputs, **options
    )
    assert "holes=outlet" in " ".join(done.stderr.split())
    function = getattr(thalweg, module.split(".")[1])
    arrays = {"elevation": z.astype(np.float32), "depression": sinks}
    expected = function(outputs=names, geometry=Geometry(30, 20), **arrays, **options)
    for name in names:
        assert_array_equal(grass.get(name), as_null(expected[name]))
        info = grass.pairs("r.info", "-e", map=name)
        assert len(info["title"]) > 10
        assert info["units"].strip('"') not in ("", "none")
        assert module in info["comments"]
        assert len(set(grass.run("r.colors.out", map=name).stdout.splitlines())) > 2
    stats = json.loads((grass.path / "s.json").read_text())
    assert 10**7 < stats["peak_memory_bytes"] < 550 * 10**6
    assert stats["phase_seconds"].keys() >= {"read", "write"}
    assert stats["cache_hits"] > stats["scratch_bytes_read"] == 0
    assert grass.litter() == []


@pytest.mark.parametrize(
    ("values", "terraflow", "others"),
    [
        (np.int32(7), "FCELL", "CELL"),
        (np.int32(2**24 + 1), "DCELL", "CELL"),
        (np.float32(0.1), "FCELL", "FCELL"),
        (np.float64(0.1), "DCELL", "DCELL"),
    ],
)
def test_the_type_of_filled(grass, values, terraflow, others):
    grass.put("z", np.full((4, 4), values))
    for module, kind in (
        ("r.terraflow.py", terraflow),
        ("r.pflood", others),
        ("r.emflow", others),
    ):
        grass.run(module, "--o", elevation="z", filled="f")
        assert grass.pairs("r.info", "-g", map="f")["datatype"] == kind
        assert (grass.get("f") == values).all()


def test_direction_maps_have_labels_and_name_their_format(grass):
    grass.put("z", jacksboro()[:60, :60])
    grass.run(
        "r.terraflow.py", "-s", elevation="z", direction="d", format="taudem", accumulation="a"
    )
    assert "3\tnorth\n" in grass.run("r.category", map="d").stdout
    grass.run("r.emflow", input_direction="d", accumulation="b")
    assert_array_equal(grass.get("a"), grass.get("b"))
    grass.run("r.mapcalc", expression="bare = d + 0")
    said = grass.error("r.emflow", input_direction="bare", accumulation="c")
    assert "45degree and taudem" in said


@pytest.mark.parametrize("module", OUTPUTS)
def test_bad_commands_get_one_error_before_any_work(grass, module):
    grass.put("z", terrain(1, 9, 9))
    (grass.path / "file").touch()
    first, second = OUTPUTS[module][:2]
    good = {"elevation": "z", first: "out"}
    for options, reason in (
        (good | {"elevation": "absent"}, "<absent> not found"),
        ({"elevation": "z"}, "At least one"),
        (good | {"holes": "dam"}, "out of range"),
        (good | {"directory": "absent"}, "Cannot use scratch space in"),
        (good | {"directory": "file"}, "Not a directory"),
        (good | {"stats": "absent/s.json"}, "there is no folder"),
        (good | {"memory": 1}, "the least that will do is memory=8"),
        (good | {second: "out"}, "are both named <out>"),
        (good | {first: "a b"}, "not a legal map name"),
        (good | {first: "out@elsewhere"}, "not in the current mapset"),
    ):
        assert reason in grass.error(module, **options)
        assert "Reading" not in grass.attempt(module, **options).stderr
    assert "exists" in grass.error(module, **good | {first: "z"})
    assert "cannot be the output" in grass.error(module, "--o", **good | {first: "z"})


def test_options_that_cannot_go_together(grass):
    grass.put("z", terrain(1, 9, 9))
    for command, reason in (
        ("r.terraflow.py elevation=z stream=s", "stream needs threshold"),
        ("r.terraflow.py elevation=z direction=d format=degree", "needs SFD routing (-s)"),
        ("r.pflood -e elevation=z filled=f method=original", "extends the improved method"),
        ("r.pflood -e elevation=z direction=d", "affects only filled and depth"),
        ("r.emflow input_direction=z filled=f", "filled needs elevation"),
        ("r.emflow elevation=z input_direction=z direction=d", "mutually exclusive"),
        ("r.pfafstetter elevation=z accumulation=z output=o", "needs the direction map"),
        ("r.pfafstetter elevation=z output=o depth=16", "from 0 to 15"),
        ("r.pfafstetter elevation=z vector=1st", "must be a letter"),
    ):
        assert reason in grass.error(*command.split())


@pytest.mark.parametrize(
    "command",
    ["r.emflow input_direction=d accumulation=out", "r.pfafstetter direction=d output=out"],
)
def test_bad_directions_are_placed_on_the_map(grass, command):
    for code, reason in ((1, "cycle"), (300, "code 300"), (48, "code 48 is a sum")):
        ways = np.full((5, 5), 16)
        ways[2, 3] = code
        grass.put("d", ways, dx=10, dy=10)
        said = grass.error(*command.split())
        assert reason in said
        assert "east=35 north=25" in said


def test_polygons_and_table(grass):
    grass.put("z", jacksboro()[:150, :200], dx=80, dy=90)
    options = {"elevation": "z", "output": "codes", "basin": "basins", "threshold": 15}
    for flags, depth in (((), 2), (("--o", "-c"), 0)):
        grass.run(
            "r.pfafstetter", *flags, vector="units", table="u.csv", depth=depth, **options
        )
        with open(grass.path / "u.csv") as file:
            rows = list(csv.DictReader(file))
        stored = grass.run("v.db.select", map="units", separator="comma").stdout.splitlines()
        for row, other in zip(rows, csv.DictReader(stored), strict=True):
            assert row["code"] == other["code"]
            assert_allclose([*map(float, row.values())], [*map(float, other.values())])
        drawn = grass.run("v.to.db", "-p", "--q", map="units", option="area").stdout.split()
        areas = dict(line.split("|") for line in drawn)
        assert [float(areas[row["cat"]]) for row in rows] == [float(r["area"]) for r in rows]
        codes, basins = grass.get("codes"), grass.get("basins")
        largest = sum(float(areas[row["cat"]]) for row in rows if row["basin"] == "1")
        assert largest == (basins == 1).sum() * 80 * 90
        for row in rows:
            cell = int(150 - float(row["north"]) / 90), int(float(row["east"]) / 80)
            assert codes[cell] == int(row["code" if depth else "cat"])
    assert not [name for name in grass.maps() if "tmp" in name]


def test_outlets_by_coordinates_and_points(grass):
    z = jacksboro()[:90, :90].astype(np.float32)
    z[:3, :3] = np.nan
    grass.put("z", z, dx=10, dy=10)
    grass.run("v.in.ascii", input="-", output="gauges", stdin="455|305\n")
    options = {"elevation": "z", "output": "o", "depth": 12}
    grass.run("r.pfafstetter", outlets="gauges", coordinates="205,605", snap=40, **options)
    expected = thalweg.pfafstetter(
        elevation=z, outlets=[(59, 45), (29, 20)], snap=40, depth=12, geometry=Geometry(10, 10)
    )
    assert_array_equal(grass.get("o"), expected["output"])
    assert grass.pairs("r.info", "-g", map="o")["datatype"] == "DCELL"
    for place, reason in (
        ({"coordinates": "950,5"}, "east=950 north=5 is outside the region"),
        ({"coordinates": "5,895"}, "east=5 north=895 is on NULL"),
        ({"outlets": "absent"}, "<absent> not found"),
    ):
        assert reason in grass.error("r.pfafstetter", "--o", **options, **place)


def test_the_four_largest_rivers_of_south_america(latlon):
    load_south_america(latlon)
    latlon.run("r.pflood", elevation="continent", direction="d")
    latlon.run("r.pfafstetter", "-c", direction="d", output="codes", basin="masses", depth=1)
    amazon, tocantins, sao_francisco, parana = "-60,-3", "-49,-9", "-44,-14", "-58,-26"
    falklands = "-58.6,-51.7"
    points = ",".join([amazon, tocantins, sao_francisco, parana, falklands])
    lines = latlon.run("r.what", map="codes,masses", coordinates=points).stdout.splitlines()
    found = [tuple(map(int, line.split("|")[3:])) for line in lines]
    assert found[:4] == [(2, 1), (4, 1), (6, 1), (8, 1)]
    assert found[4][1] > 1


def test_grass_script_and_pygrass(grass):
    grass.put("z", jacksboro()[:50, :50])
    program = """
import grass.script as gs
from grass.pygrass.modules import Module
gs.run_command("r.terraflow.py", flags="s", elevation="z", direction="d", accumulation="a")
gs.run_command("r.pflood", elevation="z", filled="f", neighbors=4)
Module("r.terraflow.py", flags="s", elevation="z", accumulation="b", memory=50)
Module("r.emflow", input_direction="d", accumulation="c")
Module("r.pflood", flags="e", elevation="z", filled="e")
Module("r.pfafstetter", direction="d", output="o", coordinates=[(20.5, 20.5)], snap=3)
"""
    grass.run("python", "-c", program)
    assert_array_equal(grass.get("a"), grass.get("b"))
    assert_array_equal(grass.get("a"), grass.get("c"))
    assert np.nanmax(grass.get("o")) > 0
