"""Pieces that wait between one set of windows and another."""

import numpy as np
from numpy.testing import assert_array_equal

from thalweg.grid.tiling import Tiling
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts
from thalweg.store.values import typed
from thalweg.transfer.appending import recuts_for


def test_of_a_band_that_nearly_fits_little_goes_through_scratch():
    """Each tile leaves most of its rows to the next band, which takes the oldest first."""
    shape = 6 * 254, 20 * 254
    blocks = Tiling(*shape, 256, 254)
    noise = np.random.default_rng(0).integers(0, 2**63, (256, 256))
    with Work(shape, 100, 1, None, Listener()) as work:
        band = 8 * 254 * shape[1]
        work.store.capacity = int(0.9 * band)
        values = typed(work.tiling, lambda tile: noise + tile, np.int64)
        [recut] = recuts_for(work, [(values, 0)], Cuts.of(blocks))
        keeping, taking = recut.keeping(values), recut.tiles(blocks)
        for tile in work.tiling.tiles:
            keeping(tile)
            if (above := tile - blocks.across) >= 0:
                skipped = 2 * (above // blocks.across)
                taken = taking(above)[1 : 255 - skipped, 1:-1]
                assert_array_equal(taken, noise[1 + skipped : -1, 1:-1] + above)
        assert 0 < work.tally.counts["scratch_bytes_written"] < 0.4 * 6 * band
