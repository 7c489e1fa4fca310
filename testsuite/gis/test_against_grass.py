"""Agreement with GRASS's own modules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference as ref
from terrains import terrain
from tools.samples import jacksboro, load_jacksboro

INNER = slice(1, -1), slice(1, -1)


@pytest.mark.parametrize("flags", [("-s",), ()])
def test_r_terraflow_takes_the_same_command_and_agrees_on_slopes(grass, flags):
    grass.put("z", jacksboro(), dx=80, dy=80)
    names = ["filled", "direction", "swatershed", "accumulation", "tci"]
    for module, prefix in (("r.terraflow", "core_"), ("r.terraflow.py", "")):
        options = {"d8cut": 10**9, "memory": 300, "directory": grass.path, "stats": module}
        grass.run(module, *flags, elevation="z", **{n: prefix + n for n in names}, **options)
    filled = grass.get("filled")
    assert_array_equal(filled, grass.get("core_filled"))
    lowest = np.min([np.roll(filled, step, (0, 1)) for step in ref.STEPS], axis=0)
    slopes = (lowest < filled)[INNER]
    ours, theirs = grass.get("direction")[INNER], grass.get("core_direction")[INNER]
    assert slopes.mean() > 0.9
    assert_array_equal(ours[slopes], theirs[slopes])


def test_mfd_accumulation_agrees_with_r_terraflow(grass):
    rows, cols = np.mgrid[:200, :300]
    dome = 2000 - 9 * np.hypot(rows - 100, cols - 150) + terrain(1, 200, 300, "hills") / 4
    dome[1:3, 150:152] = 900  # r.terraflow fails on a map with no depression.
    grass.put("z", dome.astype(np.float32), dx=10, dy=10)
    grass.run("r.terraflow", elevation="z", accumulation="core", directory=grass.path)
    grass.run("r.terraflow.py", elevation="z", accumulation="ours")
    ours, core = (grass.get(name)[5:-1, 1:-1] for name in ("ours", "core"))
    assert_allclose(ours, core, rtol=1e-5)


def test_r_watershed_directions_give_its_accumulation(grass):
    grass.put("z", jacksboro(), dx=80, dy=80)
    grass.run("r.watershed", "-s", elevation="z", drainage="d", accumulation="theirs")
    grass.run("r.emflow", input_direction="d", accumulation="ours")
    ours, theirs = grass.get("ours"), grass.get("theirs")
    assert (theirs > 0).mean() > 0.9
    assert_array_equal(ours[theirs > 0], theirs[theirs > 0])


def test_r_fill_dir_directions(grass):
    rows, cols = np.mgrid[:40, :50]
    grass.put("z", (rows + 3 * abs(cols - 20.3)).astype(np.float32))
    grass.run("r.fill.dir", input="z", output="f", direction="d")
    grass.run("r.emflow", input_direction="d", accumulation="a", direction="p", format="power2")
    ways = ref.ways_of(np.nan_to_num(grass.get("p"), nan=-1).astype(int))
    assert_array_equal(grass.get("a"), ref.accumulate(grass.get("d") * 0, ways))
    assert np.nanmax(grass.get("a")) > 1000


@pytest.mark.parametrize("module", ["r.pflood", "r.emflow"])
def test_r_water_outlet_and_r_path_take_the_directions(grass, module):
    grass.put("z", jacksboro()[:120, :140])
    grass.run(module, elevation="z", direction="d")
    grass.run(module, elevation="z", direction="p", format="power2")
    ways = ref.ways_of(grass.get("p").astype(int))

    def path(cell):
        return [cell, *path(ref.moved(cell, ways[cell][0]))] if ways[cell] else [cell]

    def cells(name):
        return set(map(tuple, np.argwhere(grass.get(name) > 0).tolist()))

    way = path((60, 70))
    row, col = outlet = way[-5]
    grass.run(
        "r.water.outlet", input="d", output="basin", coordinates=f"{col + 0.5},{119.5 - row}"
    )
    assert cells("basin") == {cell for cell in ways if outlet in path(cell)}
    grass.run("r.path", input="d", raster_path="path", start_coordinates="70.5,59.5")
    assert cells("path") == set(way)


def test_areas_in_degrees_are_those_of_r_mapcalc(latlon):
    load_jacksboro(latlon)
    latlon.cell_areas("area")
    latlon.run("r.emflow", elevation="elevation", accumulation="ours", units="meters")
    latlon.run("r.emflow", elevation="elevation", accumulation="theirs", weight="area")
    assert_allclose(latlon.get("ours"), latlon.get("theirs"), rtol=1e-8)
