"""The flow tree against plain walks along the paths."""

import contextlib
from collections import defaultdict
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import reference_trees as trees
import thalweg
from squeeze import squeezed
from terrains import directions, scattered, sides, terrains
from thalweg.api.sources import ArraySource
from thalweg.errors import CellError
from thalweg.grid import nesting
from thalweg.grid.geometry import Geometry
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.windows import read_window
from thalweg.transfer.directions.reading import load_d8
from thalweg.transfer.source import load_weight
from thalweg.tree.flow import FlowTree
from thalweg.tree.forest import target_of
from thalweg.tree.links import find_links
from thalweg.tree.order import MAXIMUM, MINIMUM, SUM
from thalweg.tree.steps import step_lengths

networks = st.builds(directions, terrains(), st.booleans())


def source(array):
    return ArraySource(array, "test", None)


@contextlib.contextmanager
def grown(ways, side):
    """A tree, with functions from an array to blocks and back."""
    with squeezed(side), Work(ways.shape, 1, 2, None, Listener()) as work:
        tree = FlowTree(work, load_d8(work, source(ways), "power2", None).codes)

        def blocks(array):
            layer = load_weight(work, source(array))
            return lambda tile: layer.get(tile).astype(array.dtype)

        def whole(values):
            return read_window(work.keep(values, float, 0), *map(slice, (0, 0), ways.shape))

        yield tree, blocks, whole


@given(networks, sides, st.sampled_from([SUM, MINIMUM, MAXIMUM]), st.booleans(), st.booleans())
def test_values_travel_downstream(ways, side, how, measured, stopped):
    own = np.random.default_rng(0).integers(-9, 9, ways.shape).astype(float)
    marks, measured = scattered(ways, 0.05 * stopped), measured and how != SUM
    with grown(ways, side) as (tree, blocks, whole):
        along = step_lengths(tree.codes, Geometry(3, 4)) if measured else None
        found = whole(tree.upstream(blocks(own), how, along, blocks(marks)))
    to, stops = trees.receivers(ways), {*map(tuple, np.argwhere(marks))}
    arriving = defaultdict(list)
    for start in to:
        path = trees.path(to, start, stops)
        for n, cell in enumerate(path):
            arriving[cell].append(own[start] + measured * trees.length(path[: n + 1], 3, 4))
    expected = np.full(ways.shape, np.nan)
    for cell, values in arriving.items():
        expected[cell] = {SUM: sum, MINIMUM: min, MAXIMUM: max}[how](values)
    assert_array_equal(found, expected)


@given(networks, sides)
def test_values_and_distances_travel_upstream(ways, side):
    own, marks = np.arange(ways.size, dtype=np.int32).reshape(ways.shape), scattered(ways, 0.05)
    with grown(ways, side) as (tree, blocks, whole):
        along = step_lengths(tree.codes, Geometry(2, 5))
        below = tree.downstream(blocks(own), blocks(own / 2), along=along, stop=blocks(marks))
        first, second = (whole(below.maps[i]) for i in (0, 1))
    to, stops = trees.receivers(ways), {*map(tuple, np.argwhere(marks))}
    for cell in to:
        path = trees.path(to, cell, stops)
        assert first[cell] == own[path[-1]]
        assert second[cell] == pytest.approx(
            own[path[-1]] / 2 + trees.length(path, 2, 5), rel=1e-11
        )


@given(networks, sides, st.sampled_from([7, 8, 15, 40]))
def test_any_number_of_values_travels_upstream(ways, side, count):
    own = np.arange(ways.size, dtype=np.int32).reshape(ways.shape)
    with grown(ways, side) as (tree, blocks, whole):
        along, numbers = step_lengths(tree.codes, Geometry(3, 4)), blocks(own)
        values = [lambda tile, n=n: numbers(tile) + n for n in range(count)]
        below = tree.downstream(*values, along=along)
        found = [whole(below.maps[n]) for n in (0, count - 2, count - 1)]
    to = trees.receivers(ways)
    for cell in to:
        end, far = own[(path := trees.path(to, cell))[-1]], trees.length(path, 3, 4)
        assert [one[cell] for one in found] == [end, end + count - 2, end + count - 1 + far]


def test_a_question_changes_no_input():
    ways, own = np.full((9, 9), 1), np.arange(81.0).reshape(9, 9)
    with grown(ways, 4) as (tree, _, whole):
        layer = load_weight(tree.work, source(own))
        assert_array_equal(whole(tree.upstream(layer.get)), own.cumsum(axis=1))
        assert_array_equal(whole(layer.get), own)


@given(networks, sides, st.sampled_from([0, 0.5, 0.9, 1]))
def test_links_and_their_graph(ways, side, share):
    marks, cuts = scattered(ways, share), np.arange(ways.size).reshape(ways.shape) % 11 == 0
    with grown(ways, side) as (tree, blocks, whole):
        links = find_links(tree, blocks(marks), blocks(cuts))
        numbers = whole(links.numbers)
        with links.graph(tree.work, {}) as (table, _):
            following = target_of(
                table.get(np.arange(1, links.count + 1), ["pointer"])["pointer"]
            )
    to = trees.receivers(ways)
    expected = trees.links(to, {c for c in to if marks[c]}, {c for c in to if cuts[c]})
    painted = np.zeros(ways.shape)
    for number, cells in enumerate(expected, 1):
        painted[tuple(np.transpose(cells))] = number
    assert_array_equal(numbers, painted)
    assert following.tolist() == [(to[c[-1]] and painted[to[c[-1]]]) or -1 for c in expected]


@pytest.mark.parametrize("side", [2, 254])
@pytest.mark.parametrize("question", ["upstream", "downstream"])
def test_a_cycle_is_found_in_a_tile_and_across_them(side, question):
    ways = np.array([[1, 1, 4], [0, 64, 16]])
    with (
        grown(ways, side) as (tree, blocks, _),
        pytest.raises(CellError, match="cycle") as error,
    ):
        getattr(tree, question)(blocks(ways * 1.0))
    assert error.value.col > 0


@pytest.mark.parametrize("size", [3, 7, 15, 39])
def test_a_cycle_is_found_at_every_level_of_groups(size):
    ways = np.zeros((40, 40), np.int16)
    ways[1, 1:size], ways[1:size, size], ways[size, 2 : size + 1], ways[2 : size + 1, 1] = (
        1,
        4,
        16,
        64,
    )
    options = {"input_format": "power2"}
    for ask in (
        lambda: thalweg.emflow(input_direction=ways, **options),
        lambda: thalweg.basins(direction=ways, outputs="basin", outlets=[(0, 0)], **options),
    ):
        with squeezed(3), pytest.raises(thalweg.ThalwegError, match="cycle") as error:
            ask()
        assert ways[error.value.row, error.value.col]


def test_a_whole_rim_of_a_group_may_drain_to_one_cell():
    ways = np.full((9 * 254, 9 * 254), 4, np.int16)
    ways[1000], ways[1001:] = 1, 64
    with mock.patch.object(nesting, "FEW", 9):
        flows = thalweg.emflow(input_direction=ways, input_format="power2")["accumulation"]
    assert_array_equal(flows[1000], len(ways) * np.arange(1, len(ways) + 1))
