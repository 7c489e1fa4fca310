"""Appending runs to files on several threads."""

import threading

import pytest

from thalweg.errors import ThalwegError
from thalweg.schedule.work import Listener, Work
from thalweg.transfer.appending import OpenFile, render_and_append

RUNS = 40


class Slow(OpenFile):
    """Its first write lasts until a thread has had to leave its bytes aside, and goes on."""

    def __init__(self, path, released, refused):
        path.touch()
        super().__init__("the file", str(path))
        self.released, self.refused, self.writers = released, refused, set()

    def write(self, data, offset):
        assert self.released.wait(60)
        self.writers.add(threading.get_ident())
        if data[0] == self.refused:
            raise ThalwegError("refused")
        super().write(data, offset)


def append(tmp_path, refused=None):
    """Run 1 is compressed while run 0 is being written, and run 2 must not wait for that."""
    released, is_writing = threading.Event(), threading.Event()
    file = Slow(tmp_path / "file", released, refused)
    write = file.write
    file.write = lambda *part: (is_writing.set(), write(*part))

    def new_coder():
        room = bytearray(RUNS)

        def code(run):
            assert run.start == 0 or is_writing.wait(60)
            if run.start == 2:
                released.set()
            room[:] = bytes([run.start]) * RUNS
            return [memoryview(room)[: 1 + run.start]]

        return code

    runs = [(0, range(n, n + 1)) for n in range(RUNS)]
    try:
        with Work((3, 3), 100, 2, str(tmp_path), Listener()) as work:
            render_and_append(work, lambda tile: None, runs, [file], new_coder)
    finally:
        file.close()
    return file


def test_a_busy_file_holds_no_thread_up_and_gets_its_runs_in_order(tmp_path):
    assert len(append(tmp_path).writers) > 1
    expected = b"".join(bytes([n]) * (1 + n) for n in range(RUNS))
    assert (tmp_path / "file").read_bytes() == expected


@pytest.mark.parametrize("run", [0, 1, RUNS - 1])
def test_a_failed_write_is_raised_on_whichever_thread(tmp_path, run):
    with pytest.raises(ThalwegError, match="refused"):
        append(tmp_path, refused=run)
