"""What a listener hears of a run."""

import numpy as np

from squeeze import squeezed
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.values import constant


class Heard(Listener):
    def __init__(self):
        self.shares = []
        self.numbers = []

    def progress(self, done, total, number=1):
        self.shares.append(done / total)
        self.numbers.append(number)


def test_passes_count_themselves_and_only_inside_a_phase():
    heard = Heard()
    with Work((9, 9), 300, 1, None, heard) as work:
        with work.phase("first", "First..."):
            list(work.map(abs, range(2), batch=1))
            with work.aside():
                list(work.map(abs, range(5), batch=1))
            list(work.map(abs, range(3), batch=1))
        list(work.map(abs, range(2), batch=1))
    assert heard.shares == [1 / 2, 1 / 3, 2 / 3, 1]
    assert heard.numbers[:3] == [1, 2, 2]
    assert work.passes == 3


def test_a_kernel_on_all_tiles_reports_as_it_goes():
    heard = Heard()
    with squeezed(2), Work((16, 16), 300, 2, None, heard) as work, work.phase("one", "One..."):
        work.keep(constant(work.tiling, 1), np.float64, 0)
    assert heard.shares == [1 / 4, 2 / 4, 3 / 4, 1]
