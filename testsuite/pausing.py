"""Making a run stop itself at chosen points, so that no test has to be quicker than it is.

Give a child ``env=pausing.environment(folder, env, "Writing")``. It then stops, as by Ctrl-Z,
at the first progress of each phase whose message starts so, and whenever it has started a
program of that name. `wait` returns once it has.
"""

import importlib.machinery
import os
import signal
import subprocess
import sys

_VARIABLE = "THALWEG_TEST_PAUSES"


def environment(folder, env, *starts):
    """`env`, for a Python that pauses; its start-up file is put in `folder`."""
    site = os.path.join(folder, "pausing-site")
    os.makedirs(site, exist_ok=True)
    with open(__file__, "rb") as source, open(f"{site}/sitecustomize.py", "wb") as copy:
        copy.write(source.read())
    path = os.pathsep.join(filter(None, [site, env.get("PYTHONPATH")]))
    return env | {"PYTHONPATH": path, _VARIABLE: "|".join(starts)}


def wait(process):
    """Wait until a process has paused; false if it has ended instead."""
    found = os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    if found.si_code == os.CLD_STOPPED:
        os.waitid(os.P_PID, process.pid, os.WSTOPPED)
    return found.si_code == os.CLD_STOPPED


def resume(process):
    os.kill(process.pid, signal.SIGCONT)


def _pause_if(text):
    if text.startswith(tuple(os.environ[_VARIABLE].split("|"))):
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
