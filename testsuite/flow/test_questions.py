"""The questions of `Flow` against plain walks along the paths."""

import contextlib
import math
from collections import defaultdict

import numpy as np
import pyflwdir
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference_trees as trees
import thalweg
from squeeze import squeezed
from terrains import directions, scattered, sides, terrain, terrains
from thalweg import Flow, Geometry

networks = st.builds(directions, terrains(), st.booleans())
hows = st.sampled_from(["sum", "min", "max", "mean"])
COMBINE = {"sum": math.fsum, "min": min, "max": max, "mean": np.mean}


@contextlib.contextmanager
def flowing(ways, side):
    options = {"input_format": "power2", "geometry": Geometry(3, 4)}
    with squeezed(side), Flow.from_direction(ways, nodata=-32768, **options) as flow:
        yield flow


def numbers(shape, seed, null=0.0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < null, np.nan, rng.integers(-9, 9, shape) / 4)


def combined(how, values):
    known = [value for value in values if value == value]
    return COMBINE[how](known) if known or how == "sum" else np.nan


def on_grid(shape, by_cell):
    cells = np.full(shape, np.nan)
    for cell, value in by_cell.items():
        cells[cell] = value
    return cells


@given(networks, sides, hows, st.sampled_from([0, 0.3, 1]))
def test_upstream_combines_all_that_drains_to_a_cell(ways, side, how, null):
    values, to, arriving = (
        numbers(ways.shape, 1, null),
        trees.receivers(ways),
        defaultdict(list),
    )
    for start in to:
        for cell in trees.path(to, start):
            arriving[cell].append(values[start])
    expected = on_grid(ways.shape, {cell: combined(how, arriving[cell]) for cell in to})
    with flowing(ways, side) as flow:
        assert_allclose(np.asarray(flow.upstream(values, how)), expected, 1e-14)


@given(networks, sides, st.sampled_from([0, 0.02]))
def test_a_sum_decays_along_its_path(ways, side, null):
    values, to = numbers(ways.shape, 1, 0.1), trees.receivers(ways)
    keep = abs(numbers(ways.shape, 2, null)) / 2  # Some keep nothing, and some more than all.
    expected = on_grid(ways.shape, dict.fromkeys(to, 0))
    for start in to:
        load = np.nan_to_num(values[start])
        for cell in trees.path(to, start):
            expected[cell] += load
            load *= keep[cell]
    with flowing(ways, side) as flow:
        assert_allclose(np.asarray(flow.upstream(values, keep=keep)), expected, 1e-12, 1e-12)


@given(networks, sides, st.sampled_from([None, 0, 0.05, 1]), st.sampled_from("fd?"))
def test_downstream_takes_the_value_at_the_first_stop(ways, side, share, kind):
    values, to = numbers(ways.shape, 1, 0.1).astype(kind), trees.receivers(ways)
    stop = None if share is None else scattered(ways, share)
    stops = () if stop is None else {*map(tuple, np.argwhere(stop))}
    ends = {cell: trees.path(to, cell, stops)[-1] for cell in to}
    expected = on_grid(
        ways.shape, {c: values[end] for c, end in ends.items() if stop is None or stop[end]}
    )
    with flowing(ways, side) as flow:
        found = np.asarray(flow.downstream(values, stop))
    assert found.dtype == kind
    assert_array_equal(found, expected > 0 if kind == "?" else expected)


@given(networks, sides, st.sampled_from([None, 0, 0.05]), st.sampled_from([None, 0, 0.03]))
def test_distance_adds_up_the_cost_of_each_step(ways, side, share, null):
    """Costs span 24 powers of ten, so a large one upstream must not round those below it."""
    to = trees.receivers(ways)
    cost = None if null is None else 10 ** (6 * numbers(ways.shape, 3, null))
    stop = None if share is None else scattered(ways, share)
    stops = () if stop is None else {*map(tuple, np.argwhere(stop))}
    expected = np.full(ways.shape, np.nan)
    for cell in to:
        path = trees.path(to, cell, stops)
        if stop is None or stop[path[-1]]:
            expected[cell] = sum(
                (1 if cost is None else cost[c]) * trees.length([c, to[c]], 3, 4)
                for c in path[:-1]
            )
    with flowing(ways, side) as flow:
        assert_allclose(np.asarray(flow.distance(stop, cost)), expected, 1e-13)


@given(networks, sides, hows, st.sampled_from([0, 0.3, 1]))
def test_zonal_has_a_row_for_each_zone(ways, side, how, null):
    zones, values = 4 * numbers(ways.shape, 4, null) * 10**12, numbers(ways.shape, 5, 0.3)
    with flowing(ways, side) as flow:
        table = flow.zonal(zones, values, how)
        if how == "mean":  # Off the terrain a cell has no area.
            values = np.where(np.isnan(np.asarray(flow.cell_area)), np.nan, values)
    present = np.unique(zones[zones == zones])
    assert table["zone"].dtype == np.int64
    assert_array_equal(table["zone"], present)
    assert_allclose(table["value"], [combined(how, values[zones == z]) for z in present], 1e-14)


def test_zonal_with_a_zone_for_each_cell():
    numbers = np.random.default_rng(0).permutation(600 * 600).reshape(600, 600)
    with Flow.from_direction(np.ones((600, 600), int), input_format="power2") as flow:
        table = flow.zonal(numbers // 2, numbers)
    assert_array_equal(table["value"], 4 * np.arange(180_000) + 1)


@given(networks, sides)
def test_the_maps_that_a_flow_has(ways, side):
    to = trees.receivers(ways)
    steps = {cell: trees.length([cell, to[cell]], 3, 4) if to[cell] else 0 for cell in to}
    with flowing(ways, side) as flow:
        assert flow.direction.dtype == np.int16
        assert_array_equal(np.asarray(flow.direction), ways)
        assert_array_equal(np.asarray(flow.step_length), on_grid(ways.shape, steps))
        assert_array_equal(np.asarray(flow.cell_area), np.where(ways < 0, np.nan, 12))


def test_on_the_ellipsoid_means_go_by_area():
    globe = Geometry(2, 2, north=90)
    with Flow.from_direction(
        np.full((90, 180), 4), input_format="power2", geometry=globe
    ) as flow:
        assert flow.cell_area.sum() == pytest.approx(510_065_621.7e6, rel=1e-9)
        in_the_tropics = np.repeat(abs(np.arange(89, -90, -2)) < 30, 180).reshape(90, 180)
        assert flow.upstream(in_the_tropics, "mean")[-1, 0] == pytest.approx(0.4983, abs=1e-4)
        assert flow.zonal(1, in_the_tropics, "mean")["value"] == pytest.approx(0.4983, abs=1e-4)
        assert flow.distance()[0, 0] == pytest.approx(20_003_931 - 2 * 111_694, rel=1e-6)


def test_the_answers_of_pyflwdir():
    z = terrain(5, 600, 700)
    with Flow.from_elevation(z, geometry=30) as flow:
        place = pyflwdir.gis_utils.Affine(30, 0, 0, 0, -30, 0)
        river = pyflwdir.from_array(flow.direction[:].astype(np.uint8), "d8", transform=place)
        area = flow.upstream(flow.cell_area)
        stream = area > 1e5
        hand = flow.elevation - flow.downstream(flow.elevation, stop=stream)
        assert_array_equal(area[:], river.upstream_area("m2"))
        assert_allclose(flow.distance()[:], river.stream_distance(unit="m"), 1e-4)
        theirs = river.hand(stream[:], flow.elevation[:])
        assert_allclose(hand[:], np.where(np.isnan(hand)[:], np.nan, theirs), atol=1e-5)
        assert np.isnan(hand).sum() < z.size / 10


def test_a_loop_of_questions_costs_the_same_in_each_turn():
    stats, passes = {}, []
    with (
        squeezed(4),
        Flow.from_direction([[1] * 9] * 9, input_format="power2", stats=stats) as flow,
    ):
        state, expected = flow.read(np.eye(9)), np.eye(9)
        for _ in range(200):
            state = flow.upstream(state) / 8 + 1
            expected = expected.cumsum(axis=1) / 8 + 1
            passes.append(stats["cache_hits"] + stats["cache_misses"])
        assert_allclose(state[:], expected, 1e-12)
    assert passes[-1] - passes[-41] < 1.5 * (passes[40] - passes[0])


STREAMS = {"threshold": 8, "min_length": 5, "split_length": 20}
BASINS = {"outlets": [(5, 5), (20, 30), (33, 12)], "snap": 9}


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        for name, column in theirs.items():
            assert_array_equal(ours[name], column)
    else:
        assert ours.dtype == theirs.dtype
        assert_array_equal(np.asarray(ours), theirs)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("streams", STREAMS),
        ("streams", {"heads": [(5, 5), (30, 30)], "weight": np.ones((40, 44))}),
        ("basins", BASINS),
        ("basins", BASINS | {"whole": True}),
        ("basins", {}),
    ],
)
def test_each_attribute_is_the_output_of_the_module(name, options):
    z, function = terrain(2, 40, 44, nulls="blobs"), getattr(thalweg, name)
    z[5, 5] = z[30, 30] = 0
    with squeezed(9), Flow.from_elevation(z, geometry=(3, 4)) as flow:
        outputs = getattr(flow, name)(**options)
        expected = function(z, dir(outputs), geometry=(3, 4), **options)
        assert len(expected) > 6
        for output, theirs in expected.items():
            assert_same(getattr(outputs, output), theirs)
            assert getattr(outputs, output) is getattr(outputs, output)


def test_streams_from_a_condition_and_hand_from_questions():
    stats = {}
    with (
        squeezed(9),
        Flow.from_elevation(terrain(3, 40, 44, nulls="blobs"), stats=stats) as flow,
    ):
        river = flow.upstream(1) > 8
        network = flow.streams(stream=river)
        assert "catchments" not in stats["phase_seconds"]
        assert_same(network.catchment, flow.streams(8).catchment[:])
        assert_same(flow.elevation - flow.downstream(flow.elevation, river), network.hand[:])
        assert_same(flow.downstream(network.link, river), network.catchment[:])
        assert_same(flow.distance(river), network.distance[:])
        areas = flow.zonal(network.catchment, flow.cell_area)
        assert_array_equal(areas["value"], network.table["area"])
        of_rivers = flow.basins(network.link).table
        assert_array_equal(of_rivers["area"], network.table["area"])


def test_from_elevation_conditions_as_the_function_does():
    z = terrain(4, 40, 44, nulls="blobs")
    options = {"max_length": 5, "keep_depth": 1, "burn": [[(3, 3), (30, 35)]]}
    made = thalweg.condition(z, ["output", "sinks"], **options)
    sinks = made["sinks"] > 0
    ways = thalweg.terraflow(
        made["output"], "direction", sfd=True, depression=sinks, flats="trunk"
    )
    assert sinks.any()
    with squeezed(9), Flow.from_elevation(z, flats="trunk", **options) as flow:
        assert_same(flow.elevation, made["output"])
        assert_same(flow.direction, ways["direction"])
