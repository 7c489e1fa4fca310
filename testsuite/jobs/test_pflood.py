"""thalweg.pflood and thalweg.pflood_mesh against the paper's pseudocode."""

import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse, spatial

import reference as ref
import reference_floods as paper
import thalweg
from grassy import as_null
from squeeze import squeezed
from terrains import scattered, sides, terrain, terrains
from thalweg import ThalwegError
from thalweg.flood.ordered import sloping
from tools.samples import jacksboro

neighbors = st.sampled_from([8, 4, 6])
holes = st.sampled_from(["barrier", "outlet"])
caches = st.sampled_from([2000, 20_000, 10**7])


def typed(z, whole):
    """A terrain's heights, and the same as floats or as masked integers."""
    if not whole:
        return z, z
    z = np.round(z * 3)
    return z, np.ma.array(np.nan_to_num(z).astype(np.int32), mask=np.isnan(z))


@given(terrains(), sides, caches, neighbors, holes, st.booleans(), st.booleans())
def test_algorithms_1_2_4_and_5(z, side, cache, size, holes, whole, has_sinks):
    z, given = typed(z, whole)
    sinks = scattered(z) if has_sinks else None
    options = {"neighbors": size, "holes": holes, "depression": sinks}
    with squeezed(side, cache):
        outputs = ["filled", "depth", "direction", "breached", "watershed", "boundary"]
        found = thalweg.pflood(given, outputs, format="power2", **options)
        fills = {
            algorithm: thalweg.pflood(given, method=algorithm.__name__, **options)["filled"]
            for algorithm in (paper.original, paper.improved)
        }
    ends = ref.outlets(z, holes, sinks, size)
    graph = paper.graph_of(z, ends, size)
    for algorithm, filled in fills.items():
        assert filled.dtype == found["filled"].dtype == found["breached"].dtype == given.dtype
        assert_array_equal(as_null(filled), paper.grid_of(algorithm(*graph), z.shape))
        assert_array_equal(filled, found["filled"])
    assert_array_equal(found["depth"], as_null(found["filled"]) - z)
    receiver = paper.flow_dirs(*graph)
    expected = ref.power2(z.shape, paper.ways_of(receiver), ends, sfd=True)
    assert_array_equal(found["direction"], expected)
    breached = paper.grid_of(paper.breach(graph[0], receiver), z.shape)
    assert_array_equal(as_null(found["breached"]), breached)
    labels = paper.labels(*graph)
    assert_array_equal(as_null(found["watershed"]), paper.grid_of(labels, z.shape))
    divides = {c for c in labels if any(labels[n] < labels[c] for n in graph[2](c))}
    assert set(map(tuple, np.argwhere(found["boundary"]).tolist())) == divides


@given(terrains(), sides, caches, neighbors, st.sampled_from(["whole", "real", "ulps"]))
def test_algorithm_3(z, side, cache, size, kind):
    z, given = typed(z, kind != "real")
    if kind == "ulps":
        z = given = 1 + (z + 100) * 2.0**-52
    with squeezed(side, cache), warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", ".*has a line of NULL")
        filled = thalweg.pflood(given, epsilon=True, neighbors=size)["filled"]
    cells, ends, around = paper.graph_of(z, ref.outlets(z, neighbors=size), size)
    expected, count = paper.epsilon(cells, ends, around)
    assert_array_equal(filled, paper.grid_of(expected, z.shape))
    assert [f"at {count} cell" in str(w.message) for w in said] == [True] * (count > 0)
    for cell in cells.keys() - set(ends):
        assert min(filled[n] for n in around(cell)) < filled[cell]


@given(terrains(), sides, st.booleans(), st.sampled_from([2, 4, 2**29]))
def test_the_sloping_fill_by_tiles_is_that_of_the_flood(z, side, is_closed, apart):
    """Where a flat is longer than heights are `apart`, the flood itself must take over."""
    z = (z - np.nanmedian(z) if np.isfinite(z).any() else z).astype(np.float32)
    options = {"epsilon": True, "border": "closed" if is_closed else "open"}
    options |= {
        "outputs": ["filled", "depth"][: 1 + side % 2],
        "depression": scattered(z, 0.01),
    }
    with squeezed(side), mock.patch.object(sloping, "STEPS_APART", apart):
        found, flooded = (thalweg.pflood(z, method=m, **options) for m in ("auto", "improved"))
    for name, cells in flooded.items():
        assert_array_equal(found[name], cells)


def test_epsilon_warns_when_a_pit_rises_above_its_surroundings():
    z = np.full((3, 8), 9.0)
    z[1, :7] = 1, 0, 0, 0, 0, 0, 1 + 3 * 2.0**-52
    with pytest.warns(UserWarning, match="rose above the terrain around a pit, at 1 cell:"):
        filled = thalweg.pflood(z, epsilon=True)["filled"]
    assert filled[1, 6] == 1 + 6 * 2.0**-52


@pytest.mark.parametrize("nprocs", [1, 3])
def test_islands_and_eviction_leave_a_real_dem_unchanged(nprocs):
    z, stats = jacksboro()[:200, :260], {}
    with squeezed(60, 60_000):
        outputs = ["filled", "direction", "watershed"]
        options = {"method": "original", "format": "power2", "nprocs": nprocs}
        found = thalweg.pflood(z, outputs, stats=stats, **options)
    assert stats["islands"] > 10
    assert stats["page_loads"] > 1000
    z = z.astype(float)
    ends = ref.outlets(z)
    graph = paper.graph_of(z, ends)
    assert_array_equal(found["filled"], thalweg.terraflow(z, "filled")["filled"])
    ways = paper.ways_of(paper.flow_dirs(*graph))
    assert_array_equal(found["direction"], ref.power2(z.shape, ways, ends, sfd=True))
    assert_array_equal(found["watershed"], paper.grid_of(paper.labels(*graph), z.shape))


@pytest.mark.parametrize("method", ["auto", "original", "improved"])
@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "i4", "u4", "f2", "f4", "f8"])
def test_the_whole_range_of_a_type(method, dtype):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    values = np.array([limits.min + 1, limits.max, limits.max - 1, 0, 1, 100], dtype)
    z = np.random.default_rng(0).choice(values, (20, 20))
    filled = thalweg.pflood(z, method=method)["filled"]
    assert filled.dtype == z.dtype
    assert_array_equal(filled, ref.fill(z.astype(float), ref.outlets(z.astype(float))))


def test_nodata_comes_back_as_it_went_in():
    z = np.array([[5, 5, 5, -9999], [5, 1, 5, 5], [5, 5, 5, 5]], np.int16)
    assert_array_equal(thalweg.pflood(z, nodata=-9999)["filled"], np.where(z == 1, 5, z))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"epsilon": True, "method": "original"}, "extends the improved method"),
        ({"epsilon": True, "outputs": "direction"}, "affects only filled and depth"),
        ({"method": "improved", "outputs": "watershed"}, "affects only filled and depth"),
        ({"neighbors": 5}, "not one of 8, 4, 6"),
    ],
)
def test_options_that_cannot_go_together(options, reason):
    with pytest.raises(ThalwegError, match=reason):
        thalweg.pflood(terrain(0, 5, 5), **options)


@given(st.integers(0, 1000), st.integers(5, 400), st.booleans())
def test_a_delaunay_mesh(seed, count, whole):
    rng = np.random.default_rng(seed)
    mesh = spatial.Delaunay(rng.random((count, 2)))
    z = np.round(rng.normal(size=count) * 3, 0 if whole else 9) + 0.0
    starts, nodes = mesh.vertex_neighbor_vertices
    lists = [nodes[starts[i] : starts[i + 1]].tolist() for i in range(count)]
    hull = np.unique(mesh.convex_hull)
    graph = dict(enumerate(z.tolist())), hull.tolist(), lists.__getitem__
    outputs = ["filled", "depth", "receiver", "breached", "watershed"]
    found = thalweg.pflood_mesh(z, (starts, nodes), mesh.convex_hull, outputs)
    receiver = paper.flow_dirs(*graph)
    expected = {
        "filled": paper.improved(*graph),
        "receiver": {node: -1 if to is None else to for node, to in receiver.items()},
        "breached": paper.breach(graph[0], receiver),
        "watershed": paper.labels(*graph),
    }
    for name, values in expected.items():
        assert_array_equal(found[name], paper.grid_of(values, count))
    assert_array_equal(found["depth"], found["filled"] - z)
    matrix = sparse.csr_array((np.ones(nodes.size), nodes, starts))
    again = thalweg.pflood_mesh(z, matrix, np.isin(range(count), hull), method="original")
    assert_array_equal(again["filled"], found["filled"])
    sloped = thalweg.pflood_mesh(z, lists, hull, epsilon=True)["filled"]
    assert_array_equal(sloped, paper.grid_of(paper.epsilon(*graph)[0], count))


def test_a_mesh_with_a_barrier_and_bad_meshes():
    chain = [[1], [0, 2], [1, 3], [2]]
    found = thalweg.pflood_mesh([2, 1, np.nan, 0], chain, [0], ["filled", "watershed"])
    assert_array_equal(found["filled"], [2, 2, np.nan, 0])
    assert found["watershed"].tolist() == [1, 1, 0, 0]
    for lists, outlets, reason in (
        (chain[:3], [0], "a list for each of 4 nodes"),
        ([[1], [0], [9], []], [0], "does not exist"),
        (chain, [], "needs an outlet"),
    ):
        with pytest.raises(ThalwegError, match=reason):
            thalweg.pflood_mesh([1, 2, 3, 4], lists, outlets)
