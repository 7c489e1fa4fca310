"""What all functions of the library share."""

import inspect
import operator
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import thalweg
from terrains import terrain
from thalweg import ThalwegError
from thalweg.jobs.job import job_named
from thalweg.jobs.modules import NAMES

FUNCTIONS = [thalweg.terraflow, thalweg.pflood, thalweg.emflow, thalweg.pfafstetter]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_any_layout_in_and_memory_maps_out(function, tmp_path):
    z = terrain(1, 270, 300, "hills", "specks").astype(np.float32)
    z[5, 5], z[6, 6] = -0.0, -9999
    original = z.tobytes()
    expected = function(elevation=z)
    np.save(tmp_path / "z.npy", z)
    mapped = np.load(tmp_path / "z.npy", mmap_mode="r")
    forms = mapped, np.asfortranarray(z), z.astype(">f8"), np.ma.masked_invalid(z), z.tolist()
    for n, form in enumerate(forms):
        out = {
            name: np.lib.format.open_memmap(tmp_path / f"{name}{n}", "w+", np.float64, z.shape)
            for name in expected
        }
        function(elevation=form, out=out, directory=tmp_path)
        for name, array in expected.items():
            assert_array_equal(out[name][~np.isnan(z)], array[~np.isnan(z)])
            assert np.isnan(out[name][np.isnan(z)]).all()
    assert z.tobytes() == original
    assert not list(tmp_path.glob("thalweg-*"))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"elevation": [1, 2]}, "must have rows and columns"),
        ({"elevation": [["a"]]}, "must hold real numbers"),
        ({"elevation": np.array([[2**60 + 1]])}, "64-bit float cannot hold"),
        ({"outputs": "slope"}, "Unknown output 'slope'"),
        ({"outputs": []}, "No output"),
        ({"depression": [[1]]}, "has shape"),
        ({"memory": 2}, "too small"),
        ({"out": {"filled": np.empty((1, 1))}}, "must be an array of shape"),
        ({"out": {"filled": np.empty((2, 2), np.int8)}}, "cannot hold"),
    ],
)
def test_bad_arguments(options, reason):
    with pytest.raises(ThalwegError, match=reason):
        thalweg.terraflow(**{"elevation": np.ones((2, 2))} | options)


def test_an_input_is_never_an_output():
    z = np.ones((2, 2))
    with pytest.raises(ThalwegError, match="would overwrite elevation"):
        thalweg.pflood(z, out={"filled": z.T})


@pytest.mark.parametrize("name", NAMES)
def test_a_function_takes_the_options_of_its_job(name):
    job, parameters = job_named(name), inspect.signature(getattr(thalweg, name)).parameters
    ours = {key: p.default for key, p in parameters.items()}
    del ours["outputs"], ours["nodata"], ours["resources"]
    declared = {
        k: inspect.Parameter.empty if o.required else o.default for k, o in job.taken().items()
    }
    if name == "pfafstetter":  # Its outlets are indices.
        del declared["coordinates"]
    assert ours == declared


FUNCTIONS = [n for n in thalweg.__all__ if n not in ("ThalwegError", "Flow", "Raster")]
METHODS = (
    "from_elevation from_direction read upstream downstream distance zonal streams basins stats"
)


@pytest.mark.parametrize("name", [*FUNCTIONS, *(f"Flow.{name}" for name in METHODS.split())])
def test_help_explains_every_parameter(name):
    function = operator.attrgetter(name)(thalweg)
    text = inspect.getdoc(function).partition("Parameters\n----------")[2]
    explained = {
        w for line in re.findall(r"^(\S.*)\n +\S", text, re.M) for w in line.split(", ")
    }
    wanted = set(inspect.signature(function).parameters) - {"self", "options"}
    if "resources" in wanted:
        wanted = wanted - {"resources"} | {"geometry", "memory", "nprocs", "directory", "out"}
    assert explained >= wanted
