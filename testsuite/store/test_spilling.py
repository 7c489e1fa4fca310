"""Queues, sorting, blocks and pages, with almost no memory."""

import heapq
import os
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from squeeze import squeezed
from thalweg import ThalwegError
from thalweg.schedule.progress import Listener
from thalweg.schedule.sorting import sorted_rows
from thalweg.schedule.work import Work, _keep_values
from thalweg.store import blocks, codec
from thalweg.store.blocks import Store
from thalweg.store.scratch import Tally
from thalweg.store.tasks import Task
from thalweg.store.values import constant
from thalweg.system import files, memory


@pytest.fixture(scope="module")
def work():
    with squeezed(8, 10_000), Work((8, 8), 1, 1, None, Listener()) as running:
        yield running


@given(st.integers(0, 999), st.sampled_from([2, 9, 20, 63]), st.sampled_from([0, 20, 10**6]))
def test_a_queue_is_ordered_and_stable_for_any_keys(work, seed, bits, large):
    rng, model, count = np.random.default_rng(seed), [], 0
    with work.queue(10**4, 0) as queue:
        queue.state.large_heap = large
        for _ in range(8):
            keys = rng.integers(-(2**bits), 2**bits - 1, 700, endpoint=True)
            pairs = np.column_stack([keys, np.arange(count, count := count + 700)])
            queue.push(pairs)
            model += pairs.tolist()
            heapq.heapify(model)
            assert next(queue.drain(300)).tolist() == [heapq.heappop(model) for _ in range(300)]
        assert np.concatenate(list(queue.drain())).tolist() == sorted(model)
    assert work.tally.counts["page_loads"] > 0


@pytest.mark.parametrize("drop", [10, 2**12, 2**40])
def test_a_heap_that_grows_large_moves_into_the_buckets(work, drop):
    rng = np.random.default_rng(drop)
    high = np.column_stack([rng.integers(0, 1000, 500), np.arange(500)])
    low = np.column_stack([rng.integers(-drop, 0, 2000), np.arange(500, 2500)])
    with work.queue(10**4, 0) as queue:
        queue.push(high)
        first = next(queue.drain(1)).tolist()
        queue.push(low)
        assert queue.state.heaped < 1000
        rest = np.concatenate(list(queue.drain())).tolist()
    assert first == [min(high.tolist())]
    assert rest == sorted(sorted(high.tolist())[1:] + low.tolist())


def test_rows_sort_stably_across_chunks(work):
    rows = np.random.default_rng(0).integers(-50, 50, (40_000, 3))
    found = np.concatenate(list(sorted_rows(work, np.split(rows, 4), len(rows), by=1)))
    assert_array_equal(found, rows[np.argsort(rows[:, 1], kind="stable")])


def test_the_least_recently_used_block_is_evicted_compressed(work):
    notes = work.notes(np.int64)
    for number in range(3):
        notes.put(number, np.arange(500) + number)
        notes.get(0)
    assert 0 < os.path.getsize(f"{work.scratch.path}/{notes.name}") < 1000
    misses = work.tally.counts["cache_misses"]
    notes.get(2), notes.get(0)
    assert work.tally.counts["cache_misses"] == misses
    assert_array_equal(notes.get(1), np.arange(500) + 1)
    assert work.tally.counts["cache_misses"] == misses + 1


def test_notes_can_be_evicted_as_they_are(work):
    notes = work.notes(np.int64, compress=False)
    for number in range(3):
        notes.put(number, np.arange(500) + number)
    assert os.path.getsize(f"{work.scratch.path}/{notes.name}") > 4000
    for number in range(3):
        assert_array_equal(notes.get(number), np.arange(500) + number)


def test_passes_over_a_map_that_nearly_fits_move_only_the_rest():
    with squeezed(100, 1_800_000), Work((500, 500), 1, 1, None, Listener()) as work:
        layer = work.keep(constant(work.tiling, 1), np.float64, 0)
        for _ in range(10):
            assert work.tiles_of(layer) == list(range(25))
        assert 10 <= work.tally.counts["cache_misses"] <= 10 * 5


def test_the_heap_is_looked_at_during_one_long_kernel():
    with squeezed(254, 10**7), Work((4000, 4000), 8, 1, None, Listener()) as work:
        layer, ones = work.layer(np.float64, 0), constant(work.tiling, 1)
        with mock.patch.object(work.store, "tidy") as tidy:
            Task(work.tiling, _keep_values, ones, layer).each(work.tiling.tiles)
    assert tidy.call_count == 5


@pytest.mark.parametrize(("loan", "trims"), [(0, 0), (10**8, 1)])
def test_room_is_made_for_a_loan_before_a_task_fills_it(loan, trims):
    with squeezed(8, 3 * 10**8), Work((8, 8), 8, 1, None, Listener()) as work:
        task = Task(work.tiling, _keep_values, constant(work.tiling, 1), work.layer(float, 0))
        with work.store.lend(loan), mock.patch.object(work.store, "_trim") as trim:
            work.store.ceiling = memory.resident() + 5 * 10**7
            work.in_turn(task)
    assert trim.call_count == trims


@pytest.mark.parametrize(
    "can_punch", [pytest.param(True, marks=pytest.mark.posix("st_blocks")), False]
)
def test_freed_scratch_is_used_again_or_returned(tmp_path, monkeypatch, can_punch):
    if not can_punch:
        monkeypatch.setattr(files, "_callbacks", files._callbacks[:])
        monkeypatch.setattr(codec.c_functions(), "punch", files.as_c_function(lambda *_: -1))
    rng, tally, model, byte = np.random.default_rng(0), Tally(), {}, np.dtype(np.uint8)
    store, path = Store(str(tmp_path), 0, tally), tmp_path / "blocks"
    for number in rng.integers(0, 200, 3000).tolist():
        if rng.random() < 0.3:
            found = store.get(("blocks", number), byte, last=True)
            assert_array_equal(found, model.pop(number, None))
        else:
            model[number] = rng.integers(0, 256, rng.integers(1, 60_000), np.uint8)
            store.put(("blocks", number), model[number])
    for number, block in model.items():
        assert_array_equal(store.get(("blocks", number), byte, last=False), block)
    live = sum(block.size + 4096 for block in model.values())
    assert tally.counts["scratch_bytes"] < (1.05 if can_punch else 1.25) * live
    assert os.path.getsize(path) < 0.7 * tally.counts["scratch_bytes_written"]
    for number in model:
        store.get(("blocks", number), byte, last=True)
    if not can_punch:
        assert tally.counts["scratch_bytes"] == pytest.approx(os.path.getsize(path), abs=4096)
        return
    assert tally.counts["scratch_bytes"] == 0
    assert os.stat(path).st_blocks * 512 < live / 20
    store.close()
    assert not path.exists()


@pytest.mark.parametrize("capacity", [0, 40_000, 10**7])
def test_threads_that_replace_and_read_blocks_see_only_whole_and_current_ones(
    tmp_path, capacity
):
    store, word = Store(str(tmp_path), capacity, Tally(), users=3), np.dtype(np.int64)

    def churn(me):
        rng = np.random.default_rng(me)
        for turn in range(1500):
            store.put(("f", me), np.full(rng.integers(1, 4000), turn))
            assert (store.get(("f", me), word, last=turn % 5 == 0) == turn).all()
            theirs = store.get(("f", int(rng.integers(4))), word, last=False)
            assert theirs is None or (theirs == theirs[0]).all()
            if turn % 100 == 0:
                store.put((f"own{me}", 0), np.arange(3000))
                store.drop(f"own{me}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(churn, range(4)))
    store.close()
    assert store.tally.counts["scratch_bytes"] == 0
    assert not list(tmp_path.iterdir())


def test_a_damaged_block_is_an_error(tmp_path):
    store = Store(str(tmp_path), 0, Tally())
    store.put(("f", 0), np.arange(1000))
    with open(tmp_path / "f", "r+b") as file:
        file.seek(20)
        file.write(b"damage")
    with pytest.raises(ThalwegError, match="f is damaged"):
        store.get(("f", 0), np.dtype(np.int64), last=False)


def test_a_damaged_page_is_an_error(work):
    with pytest.raises(ThalwegError, match="is damaged"), work.words(10**4, 0) as paged:
        paged.write(0, np.arange(10**4))
        with open(paged.path, "r+b") as file:
            first_page = np.fromfile(paged.path, np.uint8).nonzero()[0][0]
            file.seek(first_page + 20)
            file.write(b"damage")
        paged.read(0, 1)


def test_a_block_outlives_its_place_in_the_store_and_is_then_freed(tmp_path):
    store, size = Store(str(tmp_path), 10**9, Tally()), 50_000_000
    store.put(("f", 0), np.full(size, 7, np.uint8))
    part = store.get(("f", 0), np.dtype(np.uint8), last=False)[-9:]
    store.close()
    before = memory.resident()
    assert (part == 7).all()
    del part
    memory.release_freed()
    assert before - memory.resident() > 0.9 * size


def on_disk(work):
    found = [os.stat(file) for file in os.scandir(work.scratch.path)]
    return sum(getattr(one, "st_blocks", -(-one.st_size // 4096) * 8) * 512 for one in found)


def noisy_layer(work):
    """A layer whose blocks do not compress, and those blocks."""
    layer, shape = work.layer(np.int64, 0), (len(work.tiling.tiles), *work.tiling.block_shape)
    values = np.random.default_rng(0).integers(-(2**63), 2**63, shape)
    for tile, block in enumerate(values):
        layer.put(tile, block)
    return layer, values


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_large_map_returns_its_room_stripe_by_stripe(threads):
    with (
        mock.patch.object(blocks, "STRIPED_BYTES", 10**6),
        squeezed(50, 0),
        Work((400, 400), 1, threads, None, Listener()) as work,
    ):
        layer, values = noisy_layer(work)
        whole = on_disk(work)
        assert 8 <= len(os.listdir(work.scratch.path)) - 1 <= 16
        layer.forget(range(1, 2))
        assert on_disk(work) == whole
        layer.forget(range(32))
        assert on_disk(work) == pytest.approx(whole / 2, rel=0.03)
        assert work.tally.counts["scratch_bytes"] == pytest.approx(whole / 2, rel=0.03)
        assert work.tally.counts["scratch_bytes_read"] == 0
        assert all(layer.find(tile) is None for tile in range(32))
        assert_array_equal([layer.get(tile) for tile in range(32, 64)], values[32:])


@pytest.mark.posix("posix_fadvise")
def test_a_pass_has_the_disk_fetch_the_blocks_that_come_later(monkeypatch):
    asked = []

    def advise(file, offset, size, advice):
        asked.append((os.pread(file, size, offset)[codec.HEADER :], advice))
        return 0

    monkeypatch.setattr(files, "_callbacks", [])
    monkeypatch.setattr(codec.c_functions(), "advise", files.as_c_function(advise))
    with squeezed(50, 0), Work((400, 400), 1, 1, None, Listener()) as work:
        layer, values = noisy_layer(work)
        for tile in work.tiling.tiles:
            layer.get(tile, last=True)
    assert asked == [(block.tobytes(), os.POSIX_FADV_WILLNEED) for block in values[16:]]


def test_pages_that_pack_well_lie_close_together_and_may_grow_again():
    with squeezed(8, 10_000), Work((8, 8), 1, 1, None, Listener()) as work:
        words, rng = np.ones(512 * 400, np.int64), np.random.default_rng(0)
        with work.pages(400, 4096, 0) as paged:
            paged.write(0, words)
            assert 0 < on_disk(work) < 0.3 * words.nbytes
            for page in rng.integers(0, 400, 1000).tolist():
                noisy = rng.integers(0, 512)
                words[512 * page :][:512] = 1
                words[512 * page :][:noisy] = rng.integers(-(2**63), 2**63, noisy)
                paged.write(512 * page, words[512 * page :][:512])
            assert_array_equal(paged.read(0, words.size), words)


def test_a_stripe_takes_new_blocks_after_its_file_was_removed():
    with (
        mock.patch.object(blocks, "STRIPED_BYTES", 10**6),
        squeezed(50, 0),
        Work((400, 400), 1, 4, None, Listener()) as work,
    ):
        layer, values = noisy_layer(work)

        def renew(tile):
            layer.put(tile, layer.get(tile, last=True) + 1)

        layer.forget(work.tiling.tiles)
        assert os.listdir(work.scratch.path) == ["lock"]
        for tile in range(0, 64, 8):  # Each of these is alone in its file.
            layer.put(tile, values[tile])
        for _ in range(20):
            work.gather(renew, range(0, 64, 8), batch=1)
        assert_array_equal([layer.get(tile) for tile in range(0, 64, 8)], values[::8] + 20)
        assert work.tally.counts["scratch_bytes"] == pytest.approx(on_disk(work), rel=0.1)
