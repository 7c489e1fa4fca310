"""What was written for release d8a56f7, or stored by it, keeps working.

`promises.json` holds what that release did. Anything may be added to the product, but
nothing in the record may go or change. To record, run this file on an export of the release:

    PYTHONPATH=export/lib:export:testsuite python testsuite/project/test_promises.py
"""

import dataclasses
import functools
import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

import thalweg
from grassy import Grass
from promised import (
    LATLON,
    OBLONG,
    SHAPE,
    changes,
    check_interface,
    check_signatures,
    digest,
    inputs,
    interface,
    noise,
    rounding,
    signatures,
    types_of,
    write_record,
)
from thalweg import Geometry

RECORD = Path(__file__).with_name("promises.json")
FORMATS = ("power2", "45degree", "degree", "taudem")


@functools.cache
def released():
    return json.loads(RECORD.read_text())


def on(function, land, outputs, **options):
    """A case on a terrain; `weight` and `depression` name inputs too."""

    def run():
        maps = {k: inputs()[options[k]] for k in ("weight", "depression") if k in options}
        nodata = {"nodata": -9999} if land == "steps" else {}
        given = options | maps | nodata
        return function(elevation=inputs()[land], outputs=outputs.split(), **given)

    return run


@functools.cache
def routed(format, sfd=True):
    outputs = ["filled", "direction", "accumulation"]
    options = {"sfd": sfd, "format": format, "nodata": -9999, "holes": "outlet"}
    return thalweg.terraflow(inputs()["steps"], outputs, **options)


def from_directions(written, **options):
    return lambda: thalweg.emflow(input_direction=routed(written)["direction"], **options)


def over_directions(sfd_map, **options):
    def run():
        found = routed("power2", sfd_map)
        given = {"input_direction": found["direction"], "geometry": OBLONG} | options
        return thalweg.terraflow(found["filled"], ["accumulation", "tci"], **given)

    return run


def coded(given_areas=False, **options):
    def run():
        found = routed("45degree")
        areas = {"accumulation": found["accumulation"] + 0.5} if given_areas else {}
        return thalweg.pfafstetter(found["direction"], CODES.split(), **areas, **options)

    return run


def gauged(snap):
    flow = np.nan_to_num(routed("45degree")["accumulation"]).ravel()
    cells = np.argsort(-flow, kind="stable")[[0, 150, 600, 1500]]
    return coded(outlets=np.column_stack(np.divmod(cells, SHAPE[1])), snap=snap, depth=3)()


def meshed(outputs, sparse=False, **options):
    """A case on a ring of nodes with chords."""

    def run():
        count = 4000
        z = np.where(noise(11, (count,), 60), noise(12, (count,), 200) / 4 + 1, np.nan)
        lists = [[(n + d) % count for d in (1, -1, 63, -63, 64, -64)] for n in range(count)]
        pair = 6 * np.arange(count + 1), np.ravel(lists)
        ends = np.arange(0, count, 401)
        return thalweg.pflood_mesh(
            z, pair if sparse else lists, ends, outputs.split(), **options
        )

    return run


def kinship():
    codes = [1, 2, 3, 9, 11, 13, 24, 25, 40, 41, 453, 455, 461, 4700, "8835", "8883", 8884.0]
    return {
        f"{test.__name__} {coast}": np.array(
            [[test(a, b, coast=coast) for a in codes] for b in codes]
        )
        for test in (thalweg.is_upstream, thalweg.is_downstream)
        for coast in (False, True)
    }


terraflow, pflood, emflow, pfafstetter = (
    functools.partial(on, getattr(thalweg, name))
    for name in ("terraflow", "pflood", "emflow", "pfafstetter")
)
FLOW = "direction accumulation tci"
TERRAFLOW = f"filled swatershed stream {FLOW}"
PFLOOD = "filled depth direction breached watershed boundary"
EMFLOW = "filled direction accumulation stream"
CODES = "output basin unit table"
WET = {"depression": "sinks", "holes": "outlet"}
CASES = {
    "terraflow defaults": lambda: thalweg.terraflow(inputs()["hills"]),
    "pflood defaults": lambda: thalweg.pflood(inputs()["hills"]),
    "emflow defaults": lambda: thalweg.emflow(inputs()["hills"]),
    "pfafstetter defaults": lambda: thalweg.pfafstetter(routed("power2")["direction"]),
    "terraflow sinks": terraflow("hills", TERRAFLOW, threshold=9, geometry=OBLONG, **WET),
    "terraflow sfd sinks": terraflow("steps", TERRAFLOW, threshold=9, sfd=True, **WET),
    "terraflow d8cut": terraflow("steps", FLOW, d8cut=40, geometry=OBLONG),
    "terraflow d8cut weight": terraflow("fine", FLOW, d8cut=900, weight="weight"),
    "terraflow convergent": terraflow("steps", FLOW, flats="convergent"),
    "terraflow convergent sfd": terraflow("steps", FLOW, flats="convergent", sfd=True),
    "terraflow sfd spread mfd": terraflow("hills", FLOW, sfd=True, spread="mfd"),
    "terraflow mfd spread sfd": terraflow("steps", FLOW, spread="sfd"),
    "terraflow weight": terraflow("hills", FLOW, weight="weight", units="hectares"),
    "terraflow feet": terraflow(
        "hills", FLOW, sfd=True, units="meters", geometry=Geometry(3, 4, meters=0.3048)
    ),
    "terraflow small memory": terraflow("fine", FLOW, memory=9, nprocs=1),
    "terraflow latlon": terraflow("hills", FLOW, geometry=LATLON, units="kilometers"),
    "terraflow latlon sfd": terraflow("steps", f"{FLOW} swatershed", geometry=LATLON, sfd=True),
    "terraflow given mfd": over_directions(False),
    "terraflow given mfd as sfd": over_directions(False, sfd=True),
    "terraflow given sfd": over_directions(True, sfd=True),
    "terraflow given sfd as mfd": over_directions(True, d8cut=500),
    "emflow sinks": emflow("steps", EMFLOW, threshold=30, format="taudem", **WET),
    "emflow weight": emflow("fine", "accumulation", weight="weight", units="hectares"),
    "emflow latlon": emflow("hills", "accumulation", units="meters", geometry=LATLON),
    "emflow given sinks": lambda: from_directions("power2", depression=inputs()["sinks"])(),
    "pfafstetter terrain": pfafstetter("hills", CODES, geometry=OBLONG),
    "pfafstetter sinks": pfafstetter("fine", CODES, depth=3, **WET),
    "pfafstetter coast": pfafstetter("hills", CODES, coast=True, depth=4),
    "pfafstetter coast sinks": pfafstetter("steps", CODES, coast=True, depth=3, **WET),
    "pfafstetter latlon": pfafstetter("hills", CODES, geometry=LATLON, depth=2),
    "pfafstetter deep": coded(depth=12, threshold=5),
    "pfafstetter units": coded(depth=0, threshold=40),
    "pfafstetter given areas": coded(given_areas=True, depth=2),
    "pfafstetter outlets": lambda: gauged(0),
    "pfafstetter snap": lambda: gauged(2.5),
    "mesh": meshed("filled depth receiver breached watershed"),
    "mesh sparse": meshed("filled receiver", sparse=True),
    "mesh original": meshed("filled depth", method="original"),
    "mesh improved": meshed("filled depth", method="improved"),
    "mesh epsilon": meshed("filled depth", epsilon=True),
    "kinship": kinship,
}
for land, size in (("hills", 8), ("steps", 6), ("fine", 4)):
    CASES |= {
        f"terraflow {land}": terraflow(land, TERRAFLOW, threshold=50, geometry=OBLONG),
        f"terraflow {land} sfd": terraflow(land, FLOW, sfd=True, weight="weight"),
        f"emflow {land}": emflow(land, EMFLOW, threshold=50),
        f"pflood {land}": pflood(land, PFLOOD),
        f"pflood {land} epsilon": pflood(land, "filled depth", epsilon=True),
        f"pflood {size} sinks": pflood(land, PFLOOD, neighbors=size, format="power2", **WET),
        f"pflood {size} tiles": pflood("hills", "filled depth", neighbors=size),
        f"pflood {size} epsilon": pflood(
            "hills", "filled", neighbors=size, epsilon=True, **WET
        ),
    }
    for method in ("original", "improved"):
        CASES[f"pflood {size} {method}"] = pflood(
            land, "filled depth watershed", neighbors=size, method=method
        )
for name in FORMATS:
    CASES[f"write {name}"] = functools.partial(routed, name)
    CASES[f"read {name}"] = from_directions(name, input_format=name, format="degree")
    if name != "taudem":
        CASES[f"recognise {name}"] = from_directions(name)


def results(case, exact):
    """The digests of a case. Those that rest on `rounding` are coarse, unless `exact`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        found = CASES[case]()
    assert isinstance(found, dict)
    arrays = {name: array for name, array in found.items() if name != "table"}
    arrays |= {f"table {name}": array for name, array in found.get("table", {}).items()}
    digests = {}
    for name, array in arrays.items():
        assert type(array) is np.ndarray
        loose = array.dtype.kind == "f" and ("latlon" in case or name == "tci")
        if loose:
            digests[f"{name}, coarse"] = digest(array, 12)
        if exact or not loose:
            digests[f"{name}, exact" if loose else name] = digest(array)
    return digests


def test_changes_allow_additions_and_nothing_else():
    old = {"a": {"b": 1, "c": [1]}}
    assert changes(old, {"a": {"b": 1, "c": [1], "d": 2}, "e": 3}) == []
    assert changes(old, {"a": {"c": [1, 2]}}) == ["/a/b is gone", "/a/c: [1] became [1, 2]"]


def test_the_inputs_and_cases_are_those_of_the_record():
    assert {name: digest(array) for name, array in inputs().items()} == released()["inputs"]
    assert CASES.keys() == released()["results"].keys()


@pytest.mark.parametrize("case", CASES)
def test_results(case):
    exact = rounding() == released()["rounding"]
    old = {k: v for k, v in released()["results"][case].items() if exact or "exact" not in k}
    assert changes(old, results(case, exact)) == []


def library_stats():
    found = {}
    for name, outputs in (
        ("terraflow", "swatershed accumulation"),
        ("pflood", PFLOOD),
        ("emflow", "accumulation"),
        ("pfafstetter", CODES),
    ):
        corner = inputs()["fine"][:30, :30]
        getattr(thalweg, name)(elevation=corner, outputs=outputs.split(), stats=(stats := {}))
        found[name] = types_of(stats)
    return found


def test_signatures():
    check_signatures(released()["signatures"])


@pytest.mark.parametrize("name", ["terraflow", "pflood", "emflow", "pfafstetter"])
def test_the_keywords_for_resources(name, tmp_path):
    function, corner = getattr(thalweg, name), inputs()["fine"][:9, :9]
    output = "basin" if name == "pfafstetter" else "filled"
    out = {output: np.zeros((9, 9))}
    resources = {"memory": 20, "nprocs": 1, "directory": tmp_path, "client": None, "stats": {}}
    found = function(elevation=corner, outputs=output, geometry=OBLONG, out=out, **resources)
    assert found[output] is out[output]
    assert out[output].all()
    with pytest.raises(thalweg.ThalwegError):
        function(elevation=corner, outputs="nothing")


def test_the_other_types():
    assert issubclass(thalweg.ThalwegError, Exception)
    assert thalweg.is_upstream(3, 1) is thalweg.is_downstream(1, 3) is True
    assert dataclasses.replace(OBLONG, dy=30) in {Geometry(30, 30)}
    assert (LATLON.dx, LATLON.dy, LATLON.north, LATLON.meters) == (0.01, 0.0125, 61, 1)


def test_the_library_statistics():
    assert changes(released()["library stats"], library_stats()) == []


MODULES = {
    "r.terraflow.py": (TERRAFLOW, {"threshold": 20}),
    "r.pflood": (PFLOOD, {}),
    "r.emflow": (EMFLOW, {"threshold": 20}),
    "r.pfafstetter": ("output basin", {"depth": 2, "table": "table.csv"}),
}


def stored(grass, module):
    """The maps, table and statistics that a module leaves."""
    outputs, options = MODULES[module]
    maps = {name: name for name in outputs.split()}
    grass.run(module, "--o", elevation="z", stats="stats.json", **maps, **options)
    found = {"stats": types_of(json.loads((grass.path / "stats.json").read_text()))}
    for name in maps:
        info = grass.pairs("r.info", "-ge", map=name)
        values = digest(grass.get(name), 12 if name == "tci" else None)
        found[name] = {"type": info["datatype"], "units": info["units"], "values": values}
    if "direction" in maps:
        found["format line"] = format_lines(history(grass, "direction").read_text())
    if "table" in options:
        rows = [line.split(",") for line in (grass.path / "table.csv").read_text().splitlines()]
        found["table"] = {
            name: f"column {place}: {digest(values)}"
            for place, (name, *values) in enumerate(zip(*rows, strict=True))
        }
    return found


def history(grass, name):
    return grass.mapset / "hist" / name


def format_lines(text):
    return re.findall("^Direction format.*", text, re.MULTILINE)


def written_history(grass, format):
    """The history of a direction map, without its date, mapset and user."""
    grass.run("r.emflow", "--o", elevation="z", direction="d", format=format)
    lines = history(grass, "d").read_text().splitlines()
    return ["date", lines[1], "mapset", "user", *lines[4:]]


def put_terrain(grass):
    grass.put("z", inputs()["hills"][100:160, 130:210], dx=30, dy=40)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    with Grass(tmp_path_factory.mktemp("promises") / "project", "EPSG:32633") as grass:
        put_terrain(grass)
        yield grass


@pytest.mark.parametrize("module", MODULES)
def test_options_and_flags(project, module):
    check_interface(released()["interfaces"][module], interface(project, module))


@pytest.mark.parametrize("module", MODULES)
def test_what_the_modules_store(project, module):
    assert changes(released()["stored"][module], stored(project, module)) == []


@pytest.mark.parametrize("format", FORMATS)
def test_a_released_history_still_names_the_format(project, format):
    old = released()["histories"][format]
    lines = format_lines("\n".join(written_history(project, format)))
    assert lines == format_lines("\n".join(old)) == [f"Direction format: {format}"]
    # Only the history can tell that this is south: the values fit other formats too.
    south = {"power2": 4, "45degree": 6, "degree": 270, "taudem": 7}[format]
    project.run("r.mapcalc", "--o", expression=f"old = {south}")
    history(project, "old").write_text("\n".join(old) + "\n")
    project.run("r.emflow", "--o", input_direction="old", accumulation="a")
    assert (project.get("a") == np.arange(1, 61)[:, None]).all()


def record():
    with tempfile.TemporaryDirectory() as folder, Grass(f"{folder}/p", "EPSG:32633") as grass:
        put_terrain(grass)
        found = {
            "rounding": rounding(),
            "inputs": {name: digest(array) for name, array in inputs().items()},
            "results": {case: results(case, exact=True) for case in CASES},
            "signatures": dict(sorted(signatures().items())),
            "library stats": library_stats(),
            "interfaces": {module: interface(grass, module) for module in MODULES},
            "stored": {module: stored(grass, module) for module in MODULES},
            "histories": {name: written_history(grass, name) for name in FORMATS},
        }
    write_record(RECORD, found)


if __name__ == "__main__":
    record()
