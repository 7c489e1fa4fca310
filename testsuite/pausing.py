"""Making a run stop itself at chosen points, so that no test has to be quicker than it is.

Give a child ``env=pausing.environment(folder, env, "Writing")``. It then stops, as by Ctrl-Z,
at the first progress of each phase whose message starts so, and whenever it has started a
program of that name. `wait` returns once it has. Windows has no such signals, so there the
thread that has got so far waits, and the two processes talk through files.
"""

import contextlib
import importlib.machinery
import os
import signal
import subprocess
import sys
import tempfile
import time

_VARIABLE = "THALWEG_TEST_PAUSES"


def environment(folder, env, *starts):
    """`env`, for a Python that pauses; its start-up file is put in `folder`."""
    site = os.path.join(folder, "pausing-site")
    os.makedirs(site, exist_ok=True)
    with open(__file__, "rb") as source, open(f"{site}/sitecustomize.py", "wb") as copy:
        copy.write(source.read())
    path = os.pathsep.join(filter(None, [site, env.get("PYTHONPATH")]))
    return env | {"PYTHONPATH": path, _VARIABLE: "|".join(starts)}


def _sign(word, pid):
    return os.path.join(tempfile.gettempdir(), f"thalweg-{word}-{pid}")


def _take(word, pid, is_worth_waiting=lambda: True):
    while not os.path.exists(_sign(word, pid)):
        if not is_worth_waiting():
            return False
        time.sleep(0.02)
    os.rmdir(_sign(word, pid))
    return True


def wait(process):
    """Wait until a process has paused; false if it has ended instead."""
    if os.name == "nt":
        return _take("paused", process.pid, lambda: process.poll() is None)
    found = os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    if found.si_code == os.CLD_STOPPED:
        os.waitid(os.P_PID, process.pid, os.WSTOPPED)
    return found.si_code == os.CLD_STOPPED


def resume(process):
    if os.name == "nt":
        os.mkdir(_sign("resumed", process.pid))
    else:
        os.kill(process.pid, signal.SIGCONT)


def kill(process):
    """End a process, and on Windows the real Python behind it; return the number of that."""
    import psutil

    family = [psutil.Process(process.pid)]
    family += family[0].children() * (os.name == "nt")
    for one in reversed(family):
        with contextlib.suppress(psutil.NoSuchProcess):
            one.kill()
    psutil.wait_procs(family[1:])
    process.wait()
    return family[-1].pid


def _pause_if(text):
    if not text.startswith(tuple(os.environ[_VARIABLE].split("|"))):
        return
    if os.name == "nt":
        # A virtual environment's python.exe only starts the real one.
        pid = os.getpid() if sys.prefix == sys.base_prefix else os.getppid()
        os.mkdir(_sign("paused", pid))
        _take("resumed", pid)
    else:
        os.kill(os.getpid(), signal.SIGSTOP)


def _watch_phases(work_module):
    phase, advance, begun = work_module.Work.phase, work_module.Work.advance, []

    def announced(work, name, message):
        begun[:] = [message]
        return phase(work, name, message)

    def advanced(work, done, total):
        if begun:
            _pause_if(begun.pop())
        advance(work, done, total)

    work_module.Work.phase, work_module.Work.advance = announced, advanced


class _Finder:
    """Changes the module of `Work` as soon as it is imported."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "thalweg.schedule.work":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), _watch_phases(module))
        return spec


def _watch_programs():
    communicate = subprocess.Popen.communicate

    def communicating(child, *arguments, **options):
        if "thalweg.schedule.work" in sys.modules and os.environ[_VARIABLE]:
            _pause_if(str(child.args[0]))
        return communicate(child, *arguments, **options)

    subprocess.Popen.communicate = communicating


if __name__ == "sitecustomize":
    sys.meta_path.insert(0, _Finder)
    _watch_programs()
