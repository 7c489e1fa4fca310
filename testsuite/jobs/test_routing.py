"""D-infinity, edge contamination and closed borders, against plain code and known answers."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import reference as ref
import reference_floods as paper
import thalweg
from filing import load, save
from grassy import as_null
from squeeze import squeezed
from terrains import scattered, sides, terrain, terrains
from thalweg import Geometry, ThalwegError

cuts = st.sampled_from([None, None, 6.123])


def steepest_facet(h, cell, single, size):
    """Tarboton's equations 1 to 5: the shares by neighbour, the angle and the slope.

    `size` has the cell's width, and its distances to the north and to the south.
    """

    def offset(k):
        down, right = ref.STEPS[k]
        return right * size[0], -down * size[1 if down < 0 else 2]

    def edge(k):
        slope = (h[cell] - h.get(ref.moved(cell, k), h[cell])) / math.hypot(*offset(k))
        return {k: 1.0}, math.atan2(*offset(k)[::-1]), slope

    offers = [edge(k) for k in ref.TIE_ORDER]
    for side, turn in ((side, turn) for side in (0, 2, 4, 6) for turn in (1, -1)):
        corner = (side + turn) % 8
        if {ref.moved(cell, side), ref.moved(cell, corner)} <= h.keys():
            d1, d2 = math.hypot(*offset(side)), math.dist(offset(side), offset(corner))
            d2 = d2 if side in (0, 4) else size[0]
            e1, e2 = h[ref.moved(cell, side)], h[ref.moved(cell, corner)]
            s1, s2 = (h[cell] - e1) / d1, (e1 - e2) / d2
            if 0 < (r := math.atan2(s2, s1)) < (most := math.atan2(d2, d1)) - 1e-12:
                shares = {side: 1 - r / most, corner: r / most}
                offers.append((shares, edge(side)[1] - turn * r, math.hypot(s1, s2)))
    best = max(offers, key=lambda offer: offer[2])
    rivals = [o for o in offers if o[2] > best[2] * (1 - 1e-9) and o[0] != best[0]]
    return (best if best[2] > 0 else edge(single)), bool(rivals) and best[2] > 0


def contaminated(z, receivers):
    h = ref.data_cells(z)
    found = [cell for cell in h if any(other not in h for _, other in ref.around(cell))]
    marks = np.zeros(z.shape, bool)
    for cell in found:
        if not marks[cell]:
            marks[cell] = True
            found += [ref.moved(cell, k) for k in receivers[cell]]
    return marks


def sizes_of(geometry, row):
    """On a sphere, or on a plane."""
    if geometry.north is None:
        return geometry.dx, geometry.dy, geometry.dy
    latitude, degree = geometry.north - (row + 0.5) * geometry.dy, math.radians(6378137)
    return degree * geometry.dx * math.cos(math.radians(latitude)), *[degree * geometry.dy] * 2


@given(
    terrains(),
    sides,
    st.sampled_from(
        [Geometry(3, 3), Geometry(7.1, 2), Geometry(0.01, 0.02, 60, eccentricity2=0)]
    ),
    cuts,
)
def test_d_infinity(z, side, geometry, cut):
    sinks, weight = scattered(z), np.random.default_rng(0).random(z.shape) + 0.5
    options = {"geometry": geometry, "depression": sinks}
    single = thalweg.terraflow(z, ["filled", "direction"], sfd=True, **options)
    with squeezed(side):
        names = ["angle", "accumulation", "contaminated", "direction"]
        found = thalweg.terraflow(z, names, spread="dinf", weight=weight, d8cut=cut, **options)
    assert_array_equal(
        found["direction"], thalweg.terraflow(z, "direction", **options)["direction"]
    )
    h, ways = ref.data_cells(single["filled"]), ref.ways_of(single["direction"])
    shares, has_ties = {cell: {} for cell in h}, False
    for cell in (cell for cell in h if ways[cell]):
        (shares[cell], angle, _), tied = steepest_facet(
            h, cell, ways[cell][0], sizes_of(geometry, cell[0])
        )
        has_ties |= tied
        assert 0 <= found["angle"][cell] < 2 * math.pi
        assert tied or abs(math.remainder(found["angle"][cell] - angle, 2 * math.pi)) < 1e-6
    assert_array_equal(np.isnan(found["angle"]), np.isnan(z) | sinks)
    ends = [cell for cell in h if not ways[cell]]
    assert sum(found["accumulation"][c] for c in ends) == pytest.approx(
        weight[~np.isnan(z)].sum()
    )
    if not has_ties:
        flow = np.where(np.isnan(z), np.nan, weight)
        for cell in ref.upstream_first({c: {*shares[c], *ways[c]} for c in h}):
            if cut and flow[cell] > cut:
                shares[cell] = dict.fromkeys(ways[cell], 1)
            for k, share in shares[cell].items():
                flow[ref.moved(cell, k)] += share * flow[cell]
        assert_allclose(found["accumulation"], flow, 1e-6)
        assert_array_equal(found["contaminated"], contaminated(z, shares))


def test_the_plane_and_the_cones_of_tarboton():
    """Their specific areas are the distance up the plane, r / 2, and (R² - r²) / 2r."""
    y, x = np.mgrid[50:-51:-1, -50:51].astype(float)
    r, turn = np.hypot(x, y), math.radians(30)
    ring, inner = (r > 12) & (r < 40), np.s_[20:-20, 20:-20]
    plane = thalweg.terraflow(
        -x * math.cos(turn) - y * math.sin(turn),
        ["angle", "accumulation", "tci"],
        spread="dinf",
    )
    assert_allclose(plane["angle"][1:-1, 1:-1], turn, 1e-6)
    assert_allclose(plane["tci"][inner], np.log(plane["accumulation"][inner]), 1e-6)
    upslope = np.minimum((x + 50.5) / math.cos(turn), (y + 50.5) / math.sin(turn))
    for z, true, where, options in (
        (-x * math.cos(turn) - y * math.sin(turn), upslope, inner, {}),
        (-r, r / 2, ring, {}),
        (
            np.where(r > 50, np.nan, r),
            (2500 - r**2) / (2 * r + 1e-9),
            ring,
            {"depression": r == 0},
        ),
    ):
        d8, dinf = (
            thalweg.terraflow(z, "accumulation", spread=spread, **options)["accumulation"][
                where
            ]
            / true[where]
            for spread in ("sfd", "dinf")
        )
        assert 0.8 < dinf.mean() < 1.1
        assert dinf.std() < 0.6 * d8.std()


@pytest.mark.debian
def test_d_infinity_on_slopes_against_whitebox(folder):
    import whitebox_workflows

    z = terrain(5, 80, 90, "noise") + np.add.outer(np.arange(80) * 7.0, np.arange(90) * 11.0)
    z = z.astype("f4")
    white = whitebox_workflows.WbEnvironment()
    dem = white.read_raster(str(save(folder / "z.tif", z, nodata=-9999)))
    white.write_raster(white.hydrology.dinf_pointer(dem=dem), str(folder / "p.tif"))
    white.write_raster(
        white.hydrology.dinf_flow_accum(input=dem, out_type="cells"), str(folder / "a.tif")
    )
    ours, inner = (
        thalweg.terraflow(z, ["angle", "accumulation"], spread="dinf"),
        np.s_[2:-1, 2:-1],
    )
    assert_allclose(
        (450 - np.degrees(ours["angle"][inner])) % 360, load("p.tif")[inner], atol=1e-3
    )
    assert_allclose(ours["accumulation"][inner], load("a.tif")[inner], 1e-4)


def test_d_infinity_over_given_directions_and_with_a_cut_of_nothing():
    z = terrain(2, 50, 60, "hills", "blobs")
    single, names = thalweg.terraflow(z, sfd=True), ["angle", "accumulation", "tci"]
    given_ = thalweg.terraflow(
        single["filled"], names, input_direction=single["direction"], spread="dinf"
    )
    np.testing.assert_equal(given_, thalweg.terraflow(z, names, spread="dinf"))
    assert_array_equal(np.isfinite(given_["tci"]), ~np.isnan(z))
    cut = thalweg.terraflow(z, "accumulation", spread="dinf", d8cut=0)
    assert_array_equal(cut["accumulation"], single["accumulation"])


@given(terrains(), sides, st.booleans(), cuts)
def test_contamination_follows_the_water(z, side, sfd, cut):
    ends = ref.outlets(z)
    ways = ref.route(filled := ref.fill(z, ends), ends, sfd)
    flows = ref.accumulate(filled, ways, cut=cut or math.inf)
    receivers = {
        c: k[:1] if sfd or flows[c] > (cut or math.inf) else k for c, k in ways.items()
    }
    with squeezed(side):
        found = thalweg.terraflow(z, "contaminated", sfd=sfd, d8cut=cut)["contaminated"]
        flooded = thalweg.emflow(z, ["contaminated", "direction"], format="power2")
    assert_array_equal(found, contaminated(z, receivers))
    assert_array_equal(
        flooded["contaminated"], contaminated(z, ref.ways_of(flooded["direction"]))
    )


@given(
    terrains(),
    sides,
    st.sampled_from([8, 4, 6]),
    st.sampled_from(["barrier", "outlet"]),
    st.booleans(),
)
def test_closed_borders(z, side, size, holes, has_sinks):
    sinks = scattered(z, 0.004) if has_sinks else None
    edges, ends = ref.outlets(z, holes, sinks, size), {}
    for piece in ref.patches(ref.data_cells(z), size):
        open_ = [cell for cell in piece if cell in edges and edges[cell] is None]
        open_ = open_ or [min((c for c in piece if c in edges), key=lambda c: (z[c], c))]
        ends |= {cell: edges[cell] for cell in open_}
    ends, filled = dict(sorted(ends.items())), ref.fill(z, ends, size)
    options = {"holes": holes, "depression": sinks, "border": "closed", "format": "power2"}
    with squeezed(side):
        found = thalweg.pflood(
            z, ["filled", "direction", "watershed"], neighbors=size, **options
        )
        assert_array_equal(found["filled"], filled)
        graph = paper.graph_of(z, ends, size)
        assert_array_equal(
            found["direction"],
            ref.power2(z.shape, paper.ways_of(paper.flow_dirs(*graph)), ends, True),
        )
        assert_array_equal(
            as_null(found["watershed"]), paper.grid_of(paper.labels(*graph), z.shape)
        )
        if size == 8:
            expected = ref.power2(z.shape, ref.route(filled, ends, True), ends, True)
            assert_array_equal(thalweg.terraflow(z, sfd=True, **options)["direction"], expected)
            flows = thalweg.emflow(z, **options)["accumulation"]
            assert sum(flows[cell] for cell in ends) == np.count_nonzero(~np.isnan(z))


def test_a_clipped_basin_stays_whole_in_every_job():
    z, closed = (
        np.array([[9, 9, 9], [2, 5, 9], [9, 4, 9], [9, 3, 9], [9, 1, 9]]),
        {"border": "closed"},
    )
    assert thalweg.terraflow(z)["accumulation"][4, 1] < 11
    for spread in ("sfd", "mfd", "dinf"):
        assert thalweg.terraflow(z, spread=spread, **closed)["accumulation"][
            4, 1
        ] == pytest.approx(15)
    assert thalweg.emflow(z, **closed)["accumulation"][4, 1] == 15
    assert (thalweg.pfafstetter(elevation=z, **closed)["basin"] == 1).all()
    assert thalweg.basins(z, **closed)["table"]["area"].tolist() == [15]
    assert thalweg.streams(z, threshold=14, **closed)["table"]["area"].tolist() == [15]
    assert thalweg.condition(z, **closed)["output"][1, 0] == 4
    assert thalweg.condition(z[:, ::-1], max_length=9, **closed)["output"][1, 2] == 4


@pytest.mark.parametrize(
    ("job", "options", "words"),
    [
        (thalweg.terraflow, {"outputs": "angle", "sfd": True}, r"angle .* \(-s\)"),
        (thalweg.terraflow, {"outputs": "tci", "input_direction": [[0]]}, "by input_direction"),
        (thalweg.emflow, {"elevation": None, "input_direction": [[0]]}, "by input_direction"),
        (thalweg.pfafstetter, {"elevation": None, "direction": [[0]]}, "by direction"),
        (thalweg.streams, {"direction": [[0]], "threshold": 1}, "by direction"),
        (thalweg.basins, {"direction": [[0]]}, "border=closed .* by direction"),
    ],
)
def test_options_that_cannot_go_together(job, options, words):
    with pytest.raises(ThalwegError, match=words):
        job(**{"elevation": [[1]], "border": "closed", **options})
