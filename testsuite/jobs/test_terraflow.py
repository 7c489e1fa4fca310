"""thalweg.terraflow against the plain reference."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference as ref
import thalweg
from squeeze import squeezed
from terrains import scattered, sides, terrain, terrains
from thalweg import Geometry, ThalwegError
from tools.samples import jacksboro

holes = st.sampled_from(["barrier", "outlet"])
cells = st.sampled_from([(1.0, 1.0), (3.0, 4.0), (30.0, 10.0)])


@given(terrains(), sides, holes, st.booleans())
def test_fill_is_the_lowest_surface_that_drains(z, side, holes, has_sinks):
    sinks = scattered(z) if has_sinks else None
    with squeezed(side):
        found = thalweg.terraflow(z, "filled", holes=holes, depression=sinks)
    assert_array_equal(found["filled"], ref.fill(z, ref.outlets(z, holes, sinks)))


@given(terrains(), sides, holes, cells, *[st.booleans()] * 4, st.sampled_from([None, 6.5001]))
def test_every_fill_and_flow_pair(z, side, holes, size, sfd, mfd, convergent, has_sinks, cut):
    sinks = scattered(z) if has_sinks else None
    with squeezed(side):
        found = thalweg.terraflow(
            z,
            sfd=sfd,
            spread="mfd" if mfd else "sfd",
            d8cut=cut,
            flats="convergent" if convergent else "shortest",
            holes=holes,
            depression=sinks,
            geometry=Geometry(*size),
        )
    ends = ref.outlets(z, holes, sinks)
    filled = ref.fill(z, ends)
    ways = ref.route(filled, ends, sfd, convergent, *size)
    assert_array_equal(found["direction"], ref.power2(z.shape, ways, ends, sfd))
    flow = ref.accumulate(filled, ways, 1.0, (cut or math.inf) if mfd else -math.inf, *size)
    assert_allclose(found["accumulation"], flow, rtol=1e-12 if mfd else 0)


@given(terrains(), sides, st.booleans())
def test_all_flow_leaves_and_no_path_cycles(z, side, sfd):
    with squeezed(side):
        found = thalweg.terraflow(z, sfd=sfd)
    data = ~np.isnan(z)
    assert (found["direction"][data] > 0).all()
    ways = ref.ways_of(found["direction"])
    assert len(ref.upstream_first(ways)) == data.sum()
    leaving = sum(found["accumulation"][cell] for cell in ways if not ways[cell])
    assert leaving == pytest.approx(data.sum(), rel=1e-12)


@given(terrains(), sides, st.booleans())
def test_weights_may_be_null_zero_or_negative(z, side, sfd):
    weight = np.random.default_rng(1).integers(-3, 4, z.shape) / 4
    weight[scattered(z, 0.1)] = np.nan
    with squeezed(side):
        found = thalweg.terraflow(
            z, sfd=sfd, weight=weight, units="hectares", geometry=Geometry(50, 50)
        )
    assert_array_equal(found["direction"], thalweg.terraflow(z, sfd=sfd)["direction"])
    ends = ref.outlets(z)
    filled = ref.fill(z, ends)
    ways, own = ref.route(filled, ends, sfd), np.nan_to_num(weight) / 4
    flow = ref.accumulate(filled, ways, own, -math.inf if sfd else math.inf)
    assert_allclose(found["accumulation"], flow, atol=1e-11)


@given(terrains(), sides, st.booleans())
def test_sink_watersheds(z, side, has_sinks):
    sinks = scattered(z, 0.05) if has_sinks else None
    with squeezed(side):
        labels = thalweg.terraflow(z, "swatershed", depression=sinks)["swatershed"]
    ends = ref.outlets(z, sinks=sinks)
    ways = ref.route(z, ends, sfd=True)
    real = {cell for cell in ends if ends[cell] is None}
    pits = [*ref.patches({c for c in ways if not ways[c]} - ends.keys()), *ref.patches(real)]
    assert sorted(labels[pit[0]] for pit in pits) == list(range(1, len(pits) + 1))
    expected = np.where(np.isnan(z), -(2**31), 0)
    for pit in pits:
        expected[tuple(np.transpose(pit))] = labels[pit[0]]
    for cell in reversed(ref.upstream_first(ways)):
        if ways[cell]:
            expected[cell] = expected[ref.moved(cell, ways[cell][0])]
    assert_array_equal(labels, expected)


@given(terrains(), sides, st.booleans(), st.sampled_from(["sfd", "mfd"]))
def test_flow_alone_equals_the_whole_run(z, side, sfd, spread):
    outputs = ["accumulation", "tci"]
    whole = thalweg.terraflow(z, ["filled", "direction", *outputs], sfd=sfd, spread=spread)
    with squeezed(side):
        alone = thalweg.terraflow(
            whole["filled"],
            outputs,
            input_direction=whole["direction"],
            input_format="power2",
            spread=spread,
        )
    for name in outputs:
        assert_array_equal(alone[name], whole[name])


@pytest.mark.parametrize("sfd", [True, False])
def test_real_dem_is_the_same_at_any_budget(sfd):
    z = jacksboro()
    outputs = ["filled", "direction", "swatershed", "accumulation", "tci"]
    options = {"sfd": sfd, "weight": terrain(1, *z.shape, "noise")}
    results, stats = [], {}
    for cache, nprocs in ((10**9, 1), (100_000, 3)):
        with squeezed(50, cache):
            results.append(thalweg.terraflow(z, outputs, nprocs=nprocs, stats=stats, **options))
    assert stats["scratch_bytes_read"] > z.size
    for name in outputs:
        assert results[0][name].tobytes() == results[1][name].tobytes()
    z = z.astype(float)
    assert_array_equal(results[0]["filled"], ref.fill(z, ref.outlets(z)))


def test_d8cut_of_zero_is_sfd_flow():
    z = terrain(3, 60, 70, "terraces")
    cut, single = (
        thalweg.terraflow(z, **options)["accumulation"]
        for options in ({"d8cut": 0}, {"spread": "sfd"})
    )
    assert_array_equal(cut, single)


def test_tci_on_a_plane_and_a_flat():
    plane = np.tile(np.arange(10.0, 0, -1)[:, None], (1, 5))
    index = thalweg.terraflow(plane, "tci", sfd=True, geometry=Geometry(10, 10))["tci"]
    # Four cells of 100 cross a contour of 5 at a gradient of 0.1.
    assert index[3, 2] == pytest.approx(math.log(400 / 5 / 0.1))
    flat = thalweg.terraflow(np.zeros((3, 3)), "tci", sfd=True)["tci"]
    assert flat[1, 1] == pytest.approx(math.log(1 / 0.5 / 1e-4))


@given(terrains(), sides, st.sampled_from([math.inf, 6.123]))
def test_tci_with_multiple_directions(z, side, cut):
    with squeezed(side):
        found = thalweg.terraflow(z, "tci", geometry=Geometry(2, 3), d8cut=cut)["tci"]
    ends = ref.outlets(z)
    filled = ref.fill(z, ends)
    ways = ref.route(filled, ends, False, dx=2, dy=3)
    flow = ref.accumulate(filled, ways, cut=cut, dx=2, dy=3)
    for cell, onward in ways.items():
        onward = onward[:1] if flow[cell] > cut else onward
        length = sum(ref.contour(k, 2, 3) for k in onward or [ends[cell]])
        drops = {k: filled[cell] - filled[ref.moved(cell, k)] for k in onward}
        fall = sum(ref.contour(k, 2, 3) * d / ref.distance(k, 2, 3) for k, d in drops.items())
        assert found[cell] == pytest.approx(
            math.log(6 * flow[cell] / max(fall, 1e-4 * length)), abs=1e-5
        )


def test_tci_measures_area_whatever_the_weights_and_units():
    z = terrain(5, 30, 30)
    both = ["tci", "accumulation"]
    plain = thalweg.terraflow(z, both)["tci"]
    for options in ({"weight": -np.ones(z.shape)}, {"units": "hectares"}):
        assert_allclose(thalweg.terraflow(z, both, **options)["tci"], plain, atol=1e-5)


def test_stream_is_flow_above_the_threshold():
    slope = np.arange(6.0)[None, ::-1]
    stream = thalweg.terraflow(slope, "stream", sfd=True, threshold=3)["stream"]
    assert stream.tolist() == [[False] * 3 + [True] * 3]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("power2", [[2, 4, 8], [1, 0, 16], [128, 64, 32]]),
        ("45degree", [[7, 6, 5], [8, 0, 4], [1, 2, 3]]),
        ("degree", [[315, 270, 225], [360, 0, 180], [45, 90, 135]]),
        ("taudem", [[8, 7, 6], [1, 0, 5], [2, 3, 4]]),
    ],
)
def test_direction_formats(name, expected):
    bowl = np.array([[5, 5, 5], [5, 1, 5], [5, 5, 5]])
    found = thalweg.terraflow(bowl, "direction", sfd=True, format=name, depression=bowl == 1)
    assert found["direction"].tolist() == expected


def test_flow_that_leaves_is_negative_in_45degree():
    found = thalweg.terraflow([[2, 1]], "direction", sfd=True, format="45degree")
    assert found["direction"].tolist() == [[8, -8]]


def test_the_globe_has_the_area_of_the_ellipsoid():
    z = np.zeros((180, 360))
    found = thalweg.terraflow(
        z, sfd=True, units="kilometers", geometry=Geometry(1, 1, north=90)
    )
    ways = ref.ways_of(found["direction"])
    total = sum(found["accumulation"][cell] for cell in ways if not ways[cell])
    assert total == pytest.approx(510_065_621.7, rel=1e-9)


def test_a_degree_of_longitude_shrinks_towards_the_pole():
    z = np.array([[9, 9, 9], [9, 5, 4], [9, 3, 9]])
    for north, expected in ((1.5, 4), (80, 1)):
        found = thalweg.terraflow(z, "direction", sfd=True, geometry=Geometry(1, 1, north))
        assert found["direction"][1, 1] == expected


def test_flow_alone_refuses_a_cycle_and_a_climb():
    flat, codes = np.zeros((4, 40)), np.full((4, 40), 64)
    codes[2], codes[3] = 1, 16
    codes[2, -1], codes[3, 0], codes[1, :] = 4, 64, 64
    codes[2, 5] = 1 + 64
    with squeezed(8), pytest.raises(ThalwegError, match=r"cycle at row [23]"):
        thalweg.terraflow(flat, "accumulation", input_direction=codes)
    with pytest.raises(ThalwegError, match="uphill at row 0, column 0"):
        thalweg.terraflow([[1, 2]], "tci", input_direction=[[1, 1]], input_format="power2")
