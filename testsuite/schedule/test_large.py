"""Large maps: the same at any budget, and within the memory promised."""

import filecmp
import json
import multiprocessing

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import thalweg
from benchmarks import terrains
from benchmarks.bench import Bench
from benchmarks.scale import check
from grassy import Grass
from thalweg.store.blocks import Store
from thalweg.store.scratch import Tally
from thalweg.system import memory as heap

SHAPE = 6000, 6000


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    with Grass(tmp_path_factory.mktemp("large") / "project", "EPSG:32633") as grass:
        grass.run("g.rename", raster=terrains.load(grass, "lidar", SHAPE) + ",z")
        yield grass


@pytest.mark.parametrize(
    ("command", "outputs"),
    [
        ("r.terraflow.py -s", "filled direction accumulation"),
        ("r.thalweg.streams threshold=20", "hack catchment hand"),
        ("r.thalweg.condition max_length=40", "output"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("r.terraflow.py", "filled direction swatershed accumulation tci"),
                ("r.terraflow.py spread=dinf", "accumulation contaminated"),
                ("r.pflood method=improved", "filled direction breached watershed"),
                ("r.emflow", "filled direction accumulation"),
                ("r.pfafstetter -c depth=9", "output basin"),
                ("r.thalweg.basins table=t.csv", "basin"),
                ("r.thalweg.ponds rain=50", "depth onset flow"),
            ]
        ),
    ],
)
@pytest.mark.debian
def test_36_million_cells(large, folder, command, outputs):
    stats = large.path / "stats.json"
    for memory, nprocs in ((8000, 1), (64, 2)):
        names = {name: f"{name}{memory}" for name in outputs.split()}
        options = {"elevation": "z", "memory": memory, "nprocs": nprocs, "stats": stats}
        line = large.command(*command.split(), "--o", **names, **options)
        cost = large.measure(line, 0.05 if memory == 64 else None)
    assert cost.memory < 64 + 250
    assert json.loads(stats.read_text())["scratch_bytes_read"] > 10**8
    for name in outputs.split():
        for element in ("cell", "fcell"):
            files = [large.mapset / element / f"{name}{memory}" for memory in (8000, 64)]
            assert not files[0].exists() or filecmp.cmp(*files, shallow=False)


def test_bands_too_wide_for_memory_pass_through_scratch(grass):
    grass.env["GRASS_COMPRESSOR"] = "LZ4"  # Helpers read and write such maps, in bands.
    z = terrains.array("lakes", (520, 18_000)).astype(float)
    grass.put("z", z)
    grass.run("r.pflood", elevation="z", filled="f", memory=8, nprocs=1, stats="stats.json")
    assert (
        json.loads((grass.path / "stats.json").read_text())["scratch_bytes_read"] > 16 * z.size
    )
    assert_array_equal(grass.get("f"), thalweg.pflood(z)["filled"])


@numba.njit
def rwflood(z):
    """RWFlood with a linked list for each whole height; directions as power2."""
    rows, cols = z.shape
    z, ways = z.copy().ravel(), np.zeros(z.size, np.int16)
    after, first, last = np.full(z.size, -1), np.full(z.max() + 1, -1), np.full(z.max() + 1, -1)
    sides = ((0, 1, 1), (1, 0, 4), (0, -1, 16), (-1, 0, 64))
    steps = (*sides, (1, 1, 2), (1, -1, 8), (-1, -1, 32), (-1, 1, 128))

    def insert(cell):
        if first[z[cell]] < 0:
            first[z[cell]] = cell
        else:
            after[last[z[cell]]] = cell
        last[z[cell]] = cell

    for cell in range(z.size):
        for r, c, code in steps:
            if not ways[cell] and not (
                0 <= cell // cols + r < rows and 0 <= cell % cols + c < cols
            ):
                ways[cell] = code
                insert(cell)
    for level in range(first.size):
        cell = first[level]
        while cell >= 0:
            for r, c, code in steps:
                other = cell + r * cols + c
                if (
                    0 <= cell // cols + r < rows
                    and 0 <= cell % cols + c < cols
                    and not ways[other]
                ):
                    ways[other] = code * 16 if code < 16 else code // 16
                    z[other] = max(z[other], level)
                    insert(other)
            cell = after[cell]
    return ways.reshape(rows, cols)


def test_rwflood_on_6_million_cells_at_every_budget():
    z = terrains.array("lakes", (2400, 2500))
    expected = rwflood(z)
    for memory, given in ((8000, z), (64, z), (16, z), (8, z + 2.0**-30)):
        stats = {}
        found = thalweg.emflow(given, "direction", format="power2", memory=memory, stats=stats)
        assert_array_equal(found["direction"], expected)
    assert stats["page_loads"] > 0
    assert stats["islands"] > 0


@pytest.mark.debian
def test_the_streaming_check_finds_faults(tmp_path):
    shape = 300, 400
    with Bench(tmp_path / "project", "EPSG:32633") as bench:
        bench.terrain = terrains.load(bench, "lidar", shape)
        bench.run(
            *bench.words("r.terraflow.py -s elevation=@ filled=f direction=d accumulation=a")
        )
        bench.run(*bench.words("r.terraflow.py elevation=@ direction=dm accumulation=am"))
        bench.run(*bench.words("r.pfafstetter direction=d output=o"))
        for arguments, name in (
            ("sfd d", "a"),
            ("mfd dm", "am"),
            ("fill @", "f"),
            ("codes d", "o"),
        ):
            found = check(bench, f"{arguments} {name}", shape)
            assert found["faulty cells"] == 0
            assert abs(found.get("flow lost", 0)) < 1e-12
            bench.run("r.mapcalc", "--o", expression=f"bad = if(row() == 9, -1, {name})")
            assert check(bench, f"{arguments} bad", shape)["faulty cells"] > 0


def _growth_while_blocks_move_to_a_loan(folder):
    size, count = 20_000, 10_000
    start = heap.resident()
    store = Store(folder, 2 * size * count, Tally())
    for number in range(count + 1):
        store.put(("items", number), np.ones(size, np.uint8))
    with store.lend(size * count * 9 // 10):
        borrowed = np.ones(size * count * 9 // 10, np.uint8)
        for number in range(count):  # The last one stays, at the top of the heap.
            store.get(("items", number), np.dtype(np.uint8), last=True)
        return (heap.resident() - start - borrowed.size) / (size * count)


def test_blocks_that_leave_the_cache_leave_the_process(tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(_growth_while_blocks_move_to_a_loan, [str(tmp_path)]) < 0.5


def _excess_when_small_blocks_pin_the_heap(folder):
    capacity, byte = 200_000_000, np.dtype(np.uint8)
    store = Store(folder, capacity, Tally())
    store.ceiling = heap.resident() + capacity + 15_000_000
    for number in range(20_000):  # Each page of these keeps a part that stays.
        store.put(("stays", number), np.ones(1100, byte))
        store.put(("goes", number), np.ones(2000, byte))
    for number in range(1200):
        store.put(("large", number), np.ones(65_536, byte))
    for number in range(20_000):
        store.get(("goes", number), byte, last=True)
    with store.lend(capacity // 2):
        borrowed = np.ones(capacity // 2, byte)
        excess = heap.resident() - store.ceiling
    assert borrowed.all() and store.get(("large", 0), byte, last=False).all()
    return excess


def test_the_cache_gives_up_what_the_heap_cannot(tmp_path):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(_excess_when_small_blocks_pin_the_heap, [str(tmp_path)]) < 5_000_000
