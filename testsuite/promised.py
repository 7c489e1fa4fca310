"""What the records of all releases share: their terrains, digests and comparisons."""

import functools
import hashlib
import inspect
import json
import math
import re
from xml.etree import ElementTree

import numpy as np

import thalweg
from thalweg import Geometry

#: Two bands of three tiles, the last of each cut short.
SHAPE = (261, 515)
#: The diagonal is whole, so no library rounds it.
OBLONG = Geometry(30, 40)
LATLON = Geometry(0.01, 0.0125, north=61)


# Terrains come from integer arithmetic alone, so they are the same everywhere.


def noise(seed, shape, below):
    x = np.arange(math.prod(shape), dtype=np.uint64) + np.uint64(seed << 32)
    for factor in (0x9E3779B97F4A7C15, 0xD1342543DE82EF95, 0xAF251AF3B0F025B5):
        x = x * np.uint64(factor)
        x ^= x >> np.uint64(29)
    return (x % np.uint64(below)).astype(np.int64).reshape(shape)


def waves(seed, side):
    """Heights up to 4096 that blend between knots `side` cells apart."""
    knots = noise(seed, (SHAPE[0] // side + 2, SHAPE[1] // side + 2), 4096)
    (i, j), (u, v) = np.divmod(np.indices(SHAPE), side)
    top = knots[i, j] * (side - v) + knots[i, j + 1] * v
    bottom = knots[i + 1, j] * (side - v) + knots[i + 1, j + 1] * v
    return (top * (side - u) + bottom * u) // side**2


@functools.cache
def inputs():
    hills = 8 * waves(1, 90) + 3 * waves(2, 23) + waves(3, 7) + noise(4, SHAPE, 300)
    null = (waves(5, 60) < 900) | (noise(6, SHAPE, 700) == 0)
    null[115:150, 150:195] = True
    null[124:140, 160:185] = False  # An island in a hole, on a corner of four tiles.
    return {
        "hills": np.where(null, np.nan, hills / 32).astype(np.float32),
        "steps": np.where(null, -9999, hills // 700 - 20).astype(np.int16),
        "fine": (hills * 2**20 + noise(7, SHAPE, 2**20)) / 2**25,
        "sinks": noise(8, SHAPE, 3000) == 0,
        "weight": np.where(noise(9, SHAPE, 50), (noise(10, SHAPE, 1000) - 100) / 7, np.nan),
    }


def digest(array, bits=None):
    """A type, a shape and a hash: of every bit, or of floats rounded to so many `bits`."""
    array = np.asarray(array)
    kind = "text" if array.dtype.kind in "OSUT" else array.dtype.name
    if kind == "text":
        data = "\n".join(array.astype(object).astype(str).ravel().tolist()).encode()
    else:
        if array.dtype.kind == "f":
            if bits:
                fraction, exponent = np.frexp(array.astype(float))
                array = np.ldexp(np.floor(fraction * 2**bits + 0.37), exponent - bits)
            array = np.where(np.isnan(array), np.nan, array).astype(float)
        data = array.astype(array.dtype.newbyteorder("<")).tobytes()
    return f"{kind} {'x'.join(map(str, array.shape))} {hashlib.sha256(data).hexdigest()[:16]}"


@functools.cache
def rounding():
    """A digest of how this machine rounds the functions that IEEE 754 leaves open."""
    x = np.arange(1, 4097) / 2600
    logs = [math.log(value) for value in (x * 1000).tolist()]
    return digest([np.sin(x), np.cos(x), np.hypot(x, x[::-1]), logs])


def changes(old, new, where=""):
    """What of `old` is gone or different in `new`, whose dicts may have more keys."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{where}: {old!r} became {new!r}"]
    gone = [f"{where}/{key} is gone" for key in old if key not in new]
    return gone + [c for k in old if k in new for c in changes(old[k], new[k], f"{where}/{k}")]


def signatures():
    found = {}
    for name in set(thalweg.__all__) - {"ThalwegError"}:
        found[name] = {}
        parameters = inspect.signature(getattr(thalweg, name)).parameters.values()
        for place, p in enumerate(p for p in parameters if p.kind != p.VAR_KEYWORD):
            found[name][p.name] = {
                "default": "required" if p.default is p.empty else repr(p.default)
            }
            if p.kind != p.POSITIONAL_ONLY:
                found[name][p.name]["named"] = True
            if p.kind != p.KEYWORD_ONLY:
                found[name][p.name]["place"] = place
    return found


def types_of(figures):
    return {
        key: types_of(value) if isinstance(value, dict) else type(value).__name__
        for key, value in figures.items()
    }


def check_signatures(old):
    new = signatures()
    assert changes(old, new) == []
    for name, parameters in old.items():
        added = new[name].keys() - parameters.keys()
        assert [key for key in added if new[name][key]["default"] == "required"] == []


def interface(grass, module):
    task = ElementTree.fromstring(grass.run(module, "--interface-description").stdout)
    options = {}
    for option in task.iter("parameter"):
        prompt = option.find("gisprompt")
        options[option.get("name")] = {
            "takes": " ".join(f"{k}={option.get(k)}" for k in ("type", "required", "multiple")),
            "default": (option.findtext("default") or "").strip(),
            "choices": [name.text for name in option.iterfind("values/value/name")],
            "age": None if prompt is None else prompt.get("age"),
        }
    flags = {flag.get("name"): True for flag in task.iter("flag") if len(flag.get("name")) == 1}
    return {"options": options, "flags": flags, "first": next(iter(options))}


def check_interface(old, new):
    """Options may be added unless they are required, and so may choices."""
    for name, option in new["options"].items():
        before = old["options"].get(name)
        if before is None:
            assert "required=no" in option["takes"], name
        elif not option["choices"] or set(option["choices"]) >= set(before["choices"]) > set():
            option["choices"] = before["choices"]
    # Without an answer, nprocs follows GRASS's setting NPROCS.
    if old["options"]["nprocs"]["default"]:
        new["options"]["nprocs"]["default"] = new["options"]["nprocs"]["default"] or "0"
    assert changes(old, new) == []


def write_record(path, found):
    text = json.dumps(found, indent=1)
    path.write_text(re.sub(r"\n {4,}|\n {3}(?=[]}])", " ", text) + "\n")
