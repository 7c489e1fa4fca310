"""Maps, regions and surroundings that break other tools, through all four modules."""

import math
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference as ref
import reference_floods as paper
import thalweg
from grassy import NULL, Grass
from reference_codes import Forest, grids
from terrains import terrain
from tools.samples import jacksboro

COMMANDS = [
    "r.terraflow.py -s filled=f1 direction=d1 accumulation=a1 tci=t1",
    "r.terraflow.py accumulation=a2 tci=t2",
    "r.pflood filled=f3",
    "r.pflood filled=f4 method=improved",
    "r.emflow filled=f5 accumulation=a5",
    "r.pfafstetter output=codes depth=3",
]


def check_all(grass, name, z, dx=1.0, dy=1.0):
    """Every module's maps of `name` must be the reference's maps of `z`."""
    for command in COMMANDS:
        grass.run(*command.split(), "--o", elevation=name)
    z = np.where(np.isfinite(z), z, np.nan)
    ends = ref.outlets(z)
    filled = ref.fill(z, ends)
    for output in ("f1", "f3", "f4", "f5"):
        assert_array_equal(grass.get(output), filled)
    ways = ref.route(filled, ends, True, False, dx, dy)
    codes = ref.power2(z.shape, ways, ends, sfd=True)
    assert_array_equal(np.nan_to_num(grass.get("d1"), nan=-32768), codes)
    assert_array_equal(grass.get("a1"), ref.accumulate(filled, ways, cut=-math.inf))
    spread = ref.route(filled, ends, False, False, dx, dy)
    assert_allclose(grass.get("a2"), ref.accumulate(filled, spread, dx=dx, dy=dy), rtol=1e-11)
    flooded = paper.ways_of(paper.rwflood(*paper.graph_of(z, ends))[1])
    assert_array_equal(grass.get("a5"), ref.accumulate(filled, flooded, cut=-math.inf))
    assert_array_equal(grass.get("codes"), grids(Forest(codes).label(3), z.shape, 3)[1])
    for index in ("t1", "t2"):
        assert_array_equal(np.isfinite(grass.get(index)), ~np.isnan(z))


def _chosen(values, dtype):
    return np.random.default_rng(0).choice(np.array(values, dtype), (14, 17))


def _dammed():
    rows, cols = np.mgrid[:20, :15]
    z = rows + 2.0 * abs(cols - 7)
    z[10, 3:12] = np.nan
    return z


MAPS = {
    "one cell": np.array([[3]]),
    "one row": terrain(1, 1, 300, "noise"),
    "one column": terrain(1, 300, 1, "noise"),
    "45 x 13 DCELL": terrain(2, 45, 13, "noise"),
    "all NULL": np.full((6, 7), np.nan),
    "all flat": np.zeros((20, 20), int),
    "a flat 40,000 wide": np.ones((3, 40_000), int),
    "around -9999": _chosen([-10000, -9999, -9998, -32768, 0], np.int32),
    "the ends of CELL": _chosen([NULL + 1, NULL + 2, 0, 2**31 - 2, 2**31 - 1], np.int32),
    "relief of 1e-9": 1000 + 1e-9 * terrain(3, 20, 20, "steps"),
    "NaN and infinity": _chosen([*range(9), np.nan, np.inf, -np.inf, -0.0], np.float32),
    "a NULL strip across a river": _dammed(),
}


@pytest.mark.parametrize("name", MAPS)
def test_awkward_map(grass, name):
    grass.put("z", MAPS[name])
    check_all(grass, "z", MAPS[name].astype(float))


def test_a_clipped_basin_reaches_its_outlet():
    z = thalweg.pflood(jacksboro(), epsilon=True)["filled"]
    basin = thalweg.pfafstetter(elevation=z)["basin"] == 1
    for sfd in (True, False):
        found = thalweg.terraflow(np.where(basin, z, np.nan), sfd=sfd)
        assert np.nanmax(found["accumulation"]) == pytest.approx(basin.sum(), rel=1e-12)


def test_a_sea_of_zeros_under_a_mask(grass):
    z = np.maximum(terrain(4, 40, 50, "terraces") + 1, 0)
    grass.put("z", z.astype(int))
    check_all(grass, "z", z)
    grass.run("r.mapcalc", expression="land = if(z > 0, 1, null())")
    grass.run("r.mask", raster="land")
    check_all(grass, "z", np.where(z > 0, z, np.nan))
    grass.run("r.mask", "-r")
    assert_array_equal(np.isnan(grass.get("a1")), z == 0)


@pytest.mark.parametrize(
    ("region", "size"),
    [
        ({"n": 50, "s": -7, "w": -4, "e": 48}, (1, 1)),
        ({"n": 45.4, "s": 10.4, "w": 12.3, "e": 52.3}, (1, 1)),
        ({"ewres": 2, "nsres": 4}, (2, 4)),
    ],
    ids=["larger", "offset", "coarser and not square"],
)
def test_another_region(grass, region, size):
    grass.put("z", terrain(5, 40, 40))
    grass.run("g.region", **region)
    check_all(grass, "z", grass.get("z"), *size)


@pytest.mark.parametrize("kind", ["mapset", "reclass", "external", "virtual"])
def test_maps_that_are_not_plain(grass, kind):
    z = terrain(6, 30, 40, "terraces") + 5
    grass.put("z", z.astype(int))
    name = "input"
    if kind == "mapset":
        grass.run("g.mapset", "-c", mapset="other")
        grass.run("g.region", raster="z")
        grass.run("r.mapcalc", expression="z = 0")
        name = "z@PERMANENT"
    elif kind == "reclass":
        rules = "".join(f"{n} = {n // 2}\n" for n in range(20))
        grass.run("r.reclass", input="z", output=name, rules="-", stdin=rules)
        z //= 2
    elif kind == "external":
        grass.run("r.out.gdal", "-c", input="z", output=grass.path / "z.tif")
        grass.run("r.external", input=grass.path / "z.tif", output=name)
    else:
        for part, side in (("west", {"e": 25}), ("east", {"w": 25})):
            grass.run("g.region", raster="z", **side)
            grass.run("r.mapcalc", expression=f"{part} = z")
        grass.run("g.region", raster="z")
        grass.run("r.buildvrt", input="west,east", output=name)
    check_all(grass, name, z)


def test_outputs_under_r_external_out(grass):
    z = terrain(6, 30, 40)
    grass.put("z", z)
    (grass.path / "files").mkdir()
    grass.run("r.external.out", directory=grass.path / "files", format="GTiff", extension="tif")
    grass.run("r.pflood", elevation="z", filled="f")
    assert_array_equal(grass.get("f"), ref.fill(z, ref.outlets(z)))
    assert [path.name for path in (grass.path / "files").glob("*.tif")] == ["f.tif"]


def test_feet(tmp_path):
    with Grass(tmp_path / "feet", "EPSG:2264") as grass:
        grass.put("z", [[3, 2, 1]], dx=100, dy=100)
        area = 3 * (100 * 1200 / 3937) ** 2
        for module in ("r.terraflow.py", "r.emflow"):
            grass.run(module, "--o", elevation="z", accumulation="a", units="meters")
            assert grass.get("a")[0, 2] == pytest.approx(area / (3 if "em" in module else 1))
        grass.run("r.pfafstetter", elevation="z", table="t.csv")
        row = (grass.path / "t.csv").read_text().splitlines()[1].split(",")
        assert float(row[3]) == pytest.approx(area)


@pytest.mark.parametrize("north", [90, -87])
def test_at_a_pole(latlon, north):
    latlon.put("z", terrain(7, 30, 60), dx=0.1, dy=0.1, north=north)
    latlon.cell_areas("area")
    total = latlon.get("area").sum()
    for module in ("r.terraflow.py", "r.emflow"):
        options = {"accumulation": "a", "direction": "d", "format": "power2", "units": "meters"}
        latlon.run(module, "--o", elevation="z", **options)
        ways, flow = ref.ways_of(latlon.get("d").astype(int)), latlon.get("a")
        assert sum(flow[c] for c in ways if not ways[c]) == pytest.approx(total, rel=1e-7)
    latlon.run("r.pfafstetter", elevation="z", table="t.csv")
    table = np.loadtxt(latlon.path / "t.csv", delimiter=",", skiprows=1)
    assert table[:, 3].sum() == pytest.approx(total, rel=1e-7)


def test_weights_from_a_map(grass):
    grass.put("z", [[5, 4, 3, 2, 1]])
    grass.put("w", [[2**24, NULL, 1, 0, -3]])
    expected = [[2**24, 2**24, 2**24 + 1, 2**24 + 1, 2**24 - 2]]
    for flags in ((), ("-s",)):
        grass.run(
            "r.terraflow.py",
            *flags,
            "--o",
            elevation="z",
            weight="w",
            accumulation="a",
            direction="d",
        )
        assert grass.get("a").tolist() == expected
    grass.run("r.emflow", "--o", input_direction="d", weight="w", accumulation="a")
    assert grass.get("a").tolist() == expected


def test_spaces_accents_and_a_decimal_comma(tmp_path):
    home = tmp_path / "données été"
    (home / "brouillon à part").mkdir(parents=True)
    subprocess.run(
        ["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / "de_DE.UTF-8"], check=True
    )
    with Grass(home / "project", "EPSG:32633") as grass:
        z = terrain(8, 25, 25)
        grass.put("z", z, dx=2.5, dy=2.5)
        grass.env |= {"LOCPATH": str(tmp_path), "LC_ALL": "de_DE.UTF-8"}
        assert grass.run("locale", "decimal_point").stdout == ",\n"
        check_all(grass, "z", z, 2.5, 2.5)
        files = {"table": home / "é t.csv", "stats": home / "é s.json"}
        options = {
            "coordinates": "30.5,30.5",
            "snap": 7.5,
            "directory": home / "brouillon à part",
        }
        grass.run("r.pfafstetter", elevation="z", vector="v", **files, **options)
        table = np.loadtxt(files["table"], delimiter=",", skiprows=1, ndmin=2)
        assert (table[:, 3] % 6.25 == 0).all()
        assert len(grass.run("v.db.select", "-c", map="v").stdout.split()) == len(table)


def test_two_runs_at_once_in_one_mapset(grass):
    z = np.tile(jacksboro(), (4, 4))
    grass.put("z", z)
    runs = [
        grass.start(module, elevation="z", filled=f"f{n}", memory=8)
        for n, module in enumerate(["r.terraflow.py", "r.emflow", "r.pflood"])
    ]
    assert [(run.communicate(), run.returncode)[1] for run in runs] == [0, 0, 0]
    for n in range(3):
        assert_array_equal(grass.get(f"f{n}"), thalweg.pflood(z)["filled"])
    assert grass.litter() == []


def test_many_threads_on_a_narrow_map(grass):
    """Threads then wait for different bands of one helper at the same time."""
    grass.env["GRASS_COMPRESSOR"] = "LZ4"  # Helpers read and write such maps.
    z = terrain(9, 30_000, 5, "steps").astype(int)
    grass.put("z", z)
    for _ in range(3):
        grass.run(
            "timeout", "60", "r.pflood", "--o", elevation="z", filled="f", depth="d", nprocs=8
        )
    assert_array_equal(grass.get("f"), thalweg.pflood(z)["filled"])
