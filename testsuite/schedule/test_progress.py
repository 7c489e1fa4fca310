"""What a listener hears of a run."""

from thalweg.schedule.work import Listener, Work


class Heard(Listener):
    def __init__(self):
        self.shares = []

    def progress(self, done, total):
        self.shares.append(done / total)


def test_progress_does_not_fall_back_after_its_phase():
    heard = Heard()
    with Work((9, 9), 300, 1, None, heard) as work:
        with work.phase("first", "First...", passes=3):
            list(work.map(abs, range(2), batch=1))
        list(work.map(abs, range(2), batch=1))
    assert heard.shares == [1 / 6, 2 / 6, 1]
