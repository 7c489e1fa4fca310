"""Other tools' direction formats, recognising them, and slopes that could underflow."""

import functools

import numpy as np
import pyflwdir
import pytest
from numpy.testing import assert_array_equal

import thalweg
from grassy import as_null
from squeeze import squeezed
from terrains import terrain
from thalweg import Geometry, ThalwegError

pytestmark = pytest.mark.filterwarnings("error::UserWarning:thalweg")
NAN = np.nan


def flow(ways, format="auto"):
    return thalweg.emflow(input_direction=ways, input_format=format)["accumulation"]


@functools.cache
def land():
    return thalweg.pflood(terrain(1, 120, 300, "hills", "specks") + 0.0, epsilon=True)["filled"]


def routed(format):
    found = thalweg.terraflow(land(), sfd=True, format=format)
    return found["direction"], found["accumulation"]


@pytest.mark.parametrize(
    ("format", "ways", "expected"),
    [
        ("whitebox", [[0, 32, 32]], [[3, 2, 1]]),
        ("saga", [[4], [4], [-1]], [[1], [2], [3]]),
        ("saga", [[255], [0], [0]], [[3], [2], [1]]),
        ("ldd", [[6, 5, 4, 255]], [[1, 3, 1, NAN]]),
        ("agnps", [[3, 0, 7]], [[1, 3, 1]]),
        ("power2", np.int8([[0, 0], [-128, 0]]), [[1, 2], [1, 1]]),
        ("auto", np.int8([[0, 0], [-128, 0]]), [[1, 2], [1, 1]]),
        ("taudem", np.int8([[1, 1, -128]]), [[1, 2, NAN]]),
        ("auto", np.int8([[8, -8, -128]]), [[1, 2, NAN]]),
        ("auto", np.int8([[1, -1, 16, -9]]), [[1, 3, 1, NAN]]),
        ("auto", np.uint8([[1, 255, 16, 247]]), [[1, 3, 1, NAN]]),
        *(
            ("auto", np.array([[360, 360, np.iinfo(kind).min]], kind), [[1, 2, NAN]])
            for kind in (np.int16, np.int32, np.int64)
        ),
    ],
)
def test_values_and_marks(format, ways, expected):
    assert_array_equal(flow(ways, format), expected)


@pytest.mark.parametrize(
    ("format", "row"),
    [("whitebox", [2, 0, 2]), ("saga", [2, -1, 2]), ("ldd", [6, 5, 5]), ("agnps", [3, 0, 3])],
)
def test_writing_sinks_nulls_and_flow_that_leaves(format, row):
    found = thalweg.emflow(input_direction=[[360, 0, 360, NAN]], format=format)
    assert_array_equal(as_null(found["direction"]), [[*row, NAN]])


def test_247_and_255_are_sums_only_where_they_can_be():
    def spread(z, ways):
        return thalweg.terraflow(z, "accumulation", input_direction=ways)["accumulation"]

    peak = np.pad([[1.0]], 1)
    whole = thalweg.terraflow(peak)
    assert whole["direction"][1, 1] == 255
    assert_array_equal(spread(peak, whole["direction"]), whole["accumulation"])
    assert_array_equal(spread([[2, 1, 2, 0]], [[1, 255, 16, 247]]), [[1, 3, 1, NAN]])
    with pytest.raises(ThalwegError, match="not a D8 map: the code 255"):
        flow([[255, 48]], "power2")


@pytest.mark.parametrize("format", ["power2", "45degree", "degree", "whitebox", "ldd"])
def test_auto_reads_slopes_and_floods(format):
    ways, expected = routed(format)
    assert_array_equal(flow(ways), expected)
    carved = thalweg.pflood(land(), "direction", format=format)["direction"]
    assert_array_equal(flow(carved), flow(carved, format))


def test_auto_tells_saga_from_45degree():
    ways = routed("saga")[0]
    ways[0] = -1
    assert_array_equal(flow(ways), flow(ways, "saga"))


def test_auto_refuses_or_warns_when_in_doubt():
    with pytest.raises(ThalwegError, match=r"ambiguous.*agnps"):
        flow(routed("agnps")[0])
    with pytest.raises(ThalwegError, match=r"ambiguous.*NULL not declared"):
        flow([[1, 3, 7, 255]])
    with pytest.warns(UserWarning, match="read as power2.*more than as whitebox"):
        flow([[2, 8], [16, 0]])
    with pytest.warns(UserWarning, match="read as power2, but could be whitebox"):
        flow(np.repeat([[16, 0, 0, 0, 1, 0, 0, 2]], 40, axis=0))
    with pytest.warns(UserWarning, match="north is up"):
        flow(np.tile([315, 225], (9, 9)))


def test_against_pyflwdir():
    ways, expected = routed("ldd")
    theirs = pyflwdir.from_array(np.where(ways < 0, 255, ways).astype(np.uint8), "ldd")
    area = theirs.upstream_area()
    assert_array_equal(np.where(area < 0, NAN, area), expected)
    for kind in ("ldd", "d8"):
        assert_array_equal(flow(theirs.to_array(kind)), expected)
    assert_array_equal(flow(theirs.to_array("d8").view(np.int8)), expected)


def test_against_whitebox_and_r_fill_dir(grass, tmp_path):
    import whitebox_workflows

    z = terrain(2, 80, 90, "hills", "none") + np.random.default_rng(1).random((80, 90))
    z = thalweg.pflood(z, epsilon=True)["filled"]
    grass.put("z", z)
    grass.run("r.out.gdal", "-cmf", input="z", output=tmp_path / "z.tif", nodata=-9999)
    white = whitebox_workflows.WbEnvironment()
    pointer = white.hydrology.d8_pointer(dem=white.read_raster(str(tmp_path / "z.tif")))
    area = white.hydrology.d8_flow_accum(input=pointer, out_type="cells", input_is_pointer=True)
    assert_array_equal(flow(pointer.to_numpy()), area.to_numpy())

    grass.put("p", pointer.to_numpy())
    said = grass.run("r.emflow", input_direction="p", direction="w", format="whitebox").stderr
    assert "whitebox, by its values" in " ".join(said.split())
    assert_array_equal(grass.get("w"), pointer.to_numpy())

    for name in ("agnps", "grass"):
        grass.run("r.fill.dir", input="z", output=f"f{name}", direction=name, format=name)
    grass.run("r.emflow", input_direction="grass", direction="ours", format="agnps")
    assert_array_equal(grass.get("ours"), np.maximum(grass.get("agnps"), 0))
    said = grass.run("r.emflow", input_direction="ours", accumulation="a").stderr
    assert "agnps, by its metadata" in " ".join(said.split())


def test_cells_that_r_fill_dir_left_are_sinks():
    with pytest.warns(UserWarning, match="read as sinks"):
        assert flow([[3, -256, 7]], "agnps").tolist() == [[1, 3, 1]]


def test_an_epsilon_fill_at_height_0_drains_straight():
    filled = thalweg.pflood([[3.0, 0, 0, 3], [3, -1, -1, 3], [3, 3, 3, 3]], epsilon=True)
    found = thalweg.terraflow(filled["filled"], sfd=True, geometry=Geometry(30, 30))
    assert found["direction"][1, 1:3].tolist() == [64, 64]


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("options", [{}, {"sfd": True}, {"d8cut": 9}])
def test_the_least_steps_flow_alike_at_any_height(options, given):
    steps = np.random.default_rng(3).integers(0, 6, (20, 20)) + np.arange(20)
    found = []
    for z in (steps * 5e-324, 1 + steps * 2.0**-52):
        routing = thalweg.terraflow(z)
        more = {"input_direction": routing["direction"]} if given else {}
        outputs = ["accumulation", "tci"] + ["direction"] * (not given)
        with squeezed(7):
            found.append(
                thalweg.terraflow(
                    routing["filled"], outputs, geometry=Geometry(30, 20), **options, **more
                )
            )
    for name in outputs:
        assert_array_equal(found[0][name], found[1][name])
