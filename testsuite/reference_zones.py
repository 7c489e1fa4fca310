"""Plain statements of what lies in zones and upstream of them, and of sampling."""

import math

import numpy as np
import pyproj
from numpy.testing import assert_allclose

import reference_trees as trees


def network(ways, zones):
    """Each zone's cells, and the set of other zones that its paths enter first."""
    to = trees.receivers(ways)
    cells, entered = {}, {}
    for cell in to:
        zone = zones[cell]
        if zone == zone:
            cells.setdefault(int(zone), []).append(cell)
            below = (zones[c] for c in trees.path(to, cell))
            other = next((int(z) for z in below if z == z and z != zone), None)
            entered.setdefault(int(zone), set()).update({other} - {None})
    return dict(sorted(cells.items())), entered


def scopes(ways, zones):
    """The zones, the next of each, and for "" and "up_" the indices of each one's cells."""
    cells, entered = network(ways, zones)
    following = {zone: min(others, default=-1) for zone, others in entered.items()}
    above = {zone: [] for zone in cells}
    for zone, own in cells.items():
        while zone != -1:
            above[zone] += own
            zone = following[zone]
    both = {"": cells, "up_": above}
    indices = {s: [tuple(np.array(c).T) for c in one.values()] for s, one in both.items()}
    return list(cells), [following[zone] for zone in cells], indices


def mean(values, areas):
    known = ~np.isnan(values)
    total = math.fsum(areas[known])
    return math.fsum(values[known] * areas[known]) / total if total else np.nan


def table(ways, zones, areas, values=None, classes=None):
    """All columns of the table of stats, in their order."""
    numbers, following, indices = scopes(ways, zones)
    areas = np.broadcast_to(areas, ways.shape).astype(float)
    rows = {"zone": numbers, "next_zone": following}
    rows |= {f"{s}area": [math.fsum(areas[i]) for i in own] for s, own in indices.items()}
    for name, layer in (values or {}).items():
        for scope, own in indices.items():
            rows[f"{scope}{name}_mean"] = [mean(layer[i], areas[i]) for i in own]
            rows[f"{scope}{name}_min"] = [np.fmin.reduce(layer[i]) for i in own]
            rows[f"{scope}{name}_max"] = [np.fmax.reduce(layer[i]) for i in own]
            rows[f"{scope}{name}_cover"] = [
                mean(1.0 * ~np.isnan(layer[i]), areas[i]) for i in own
            ]
    for name, layer in (classes or {}).items():
        present = sorted({k for i in indices[""] for k in layer[i] if k == k})
        for scope, own in indices.items():
            for k in present:
                is_k = np.where(np.isnan(layer), np.nan, layer == k)
                rows[f"{scope}{name}_{int(k)}"] = [mean(is_k[i], areas[i]) for i in own]
    return rows


def series_table(ways, zones, areas, steps):
    """The columns of the table of a series, whose steps are on the terrain's grid."""
    numbers, _, indices = scopes(ways, zones)
    areas = np.broadcast_to(areas, ways.shape).astype(float)
    rows = {
        "zone": numbers * len(steps),
        "step": np.repeat(1 + np.arange(len(steps)), len(numbers)),
    }
    for scope, own in indices.items():
        rows[f"{scope}value"] = [mean(step[i], areas[i]) for step in steps for i in own]
    return rows


def assert_same(found, expected, rtol=1e-12):
    assert [name for name in found if name != "date"] == list(expected)
    for name, column in expected.items():
        assert_allclose(np.array(found[name], float), column, rtol, 1e-12, err_msg=name)


def sampled(cells, place, crs, shape, terrain_place, terrain_crs):
    """The cells, with any steps first, at each centre of the terrain, by PROJ on every one."""
    rows, cols = np.indices(shape) + 0.5
    x, y = terrain_place * (cols, rows)
    x, y = pyproj.Transformer.from_crs(terrain_crs, crs, always_xy=True).transform(x, y)
    with np.errstate(invalid="ignore"):
        if pyproj.CRS(crs).is_geographic:
            west = min(place.c, place.c + place.a * cells.shape[-1])
            x = west + (x - west) % 360
        col, row = np.floor(~place * (x, y))
    inside = (row >= 0) & (row < cells.shape[-2]) & (col >= 0) & (col < cells.shape[-1])
    row, col = (np.where(inside, index, 0).astype(int) for index in (row, col))
    return np.where(inside, cells[..., row, col], np.nan)
