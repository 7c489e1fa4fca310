"""Running Python without what only Linux or POSIX has, to test the fallbacks.

``python testsuite/bare.py COMMAND...`` runs any command so. In a test, give a child
``env=bare.environment(tmp_path)``. Every Python that it starts is then bare as well.
"""

import errno
import os
import sys

MODULES = ("fcntl", "resource")
NAMES = {
    "os": (
        *("fork", "forkpty", "register_at_fork", "killpg", "sched_getaffinity"),
        *("pread", "preadv", "pwrite", "pwritev", "memfd_create", "posix_fadvise"),
    ),
    "signal": ("SIGHUP", "pthread_sigmask"),
    "mmap": ("MADV_DONTNEED", "MADV_HUGEPAGE", "MADV_NOHUGEPAGE", "MAP_POPULATE"),
}


def environment(folder, env=None):
    """`env` or this process's, for a bare Python; its start-up file is put in `folder`."""
    env, site = dict(os.environ if env is None else env), os.path.join(folder, "bare-site")
    os.makedirs(site, exist_ok=True)
    with open(__file__, "rb") as source, open(f"{site}/sitecustomize.py", "wb") as copy:
        copy.write(source.read())
    return env | {"PYTHONPATH": os.pathsep.join(filter(None, [site, env.get("PYTHONPATH")]))}


def _refuse_proc(path):
    if isinstance(path, str | bytes | os.PathLike):
        name = os.fsdecode(path)
        if name == "/proc" or name.startswith("/proc/"):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), name)


def _audit(event, arguments):
    if event in ("open", "os.listdir", "os.scandir"):
        _refuse_proc(arguments[0])
    elif event == "ctypes.dlsym":
        library, name = arguments[0], str(arguments[1])
        from_libc = library._name is None and not name.startswith(("Py", "_Py"))
        if from_libc or name.startswith("LZ4_"):
            raise AttributeError(f"undefined symbol: {name}")


def _without_proc(function):
    def call(path, *args, **kwargs):
        _refuse_proc(path)
        return function(path, *args, **kwargs)

    # shutil looks functions up in these.
    for able in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks):
        if function in able:
            able.add(call)
    return call


def strip():
    """Remove `MODULES`, `NAMES`, /proc, and the symbols of LZ4 and the C library, for good."""
    sys.modules.update(dict.fromkeys(MODULES))
    for module, names in NAMES.items():
        for name in names:
            vars(__import__(module)).pop(name, None)
    os.readlink, os.stat, os.lstat = map(_without_proc, (os.readlink, os.stat, os.lstat))
    sys.addaudithook(_audit)


if __name__ == "sitecustomize":
    strip()
elif __name__ == "__main__":
    import subprocess
    import tempfile

    if not sys.argv[1:]:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(subprocess.run(sys.argv[1:], env=environment(temporary)).returncode)
