"""A real QGIS with the plugin's zip in a new profile, and calling `inside.py` there."""

import json
import os
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

HERE = Path(__file__).parent
PREFIXES = [prefix for prefix in os.environ.get("THALWEG_QGIS", "").split(":") if prefix]
#: The plugin is on, and QGIS fetches no fonts from the web.
_SETTINGS = "[PythonPlugins]\nthalweg_qgis=true\n[fonts]\ndownloadMissingFonts=false\n"
#: conda's packages set their variables in these scripts.
_ACTIVATE = """for script in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do
    [ -f "$script" ] && . "$script"
done
exec "$@"
"""


class Qgis:
    """Its attributes are the functions of `inside.py`. If `has_command`, that is on PATH."""

    def __init__(self, prefix, archive, home, has_command=True):
        self.prefix = Path(prefix)
        assert (self.prefix / "bin/qgis_process").exists(), f"There is no QGIS in {prefix}"
        self.home = home
        self.profile = home / ".local/share/QGIS/QGIS3/profiles/default"
        self.stall = home / "stall"
        self.temporary = home / "tmp"
        for folder in (self.profile / "QGIS", home / "bin", self.temporary):
            folder.mkdir(parents=True)
        with zipfile.ZipFile(archive) as opened:
            opened.extractall(self.profile / "python/plugins")
        (self.profile / "QGIS/QGIS3.ini").write_text(_SETTINGS)
        if has_command:
            words = shlex.join([sys.executable, str(HERE / "stalling.py")])
            (home / "bin/thalweg").write_text(f'#!/bin/sh\nexec {words} "$@"\n')
            (home / "bin/thalweg").chmod(0o755)
        self._process = None

    def _start(self, *words, **options):
        kept = ("PIP_", "SSL_", "HTTP", "NO_PROXY")
        env = {name: text for name, text in os.environ.items() if name.upper().startswith(kept)}
        env |= {
            "HOME": str(self.home),
            "TMPDIR": str(self.temporary),
            "PATH": f"{self.home}/bin:{self.prefix}/bin:/usr/bin:/bin",
            "LANG": "C.UTF-8",
            "QT_QPA_PLATFORM": "offscreen",
            "CONDA_PREFIX": str(self.prefix),
            "QGIS_PREFIX_PATH": str(self.prefix),
            "PYTHONDONTWRITEBYTECODE": "1",
            "THALWEG_TEST_STALL": str(self.stall),
        }
        program = str(self.prefix / "bin" / words[0])
        command = ["bash", "-c", _ACTIVATE, "bash", program, *map(str, words[1:])]
        return subprocess.Popen(command, env=env, encoding="utf-8", **options)

    def process(self, *words):
        """The exit status of `qgis_process`, its output and its errors."""
        # Debian 12's script of that name adds an option that the program does not know.
        name = "qgis_process" + ".bin" * (self.prefix / "bin/qgis_process.bin").exists()
        process = self._start(name, *words, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        output, errors = process.communicate()
        return process.returncode, output, errors

    def _call(self, name, *arguments, **named):
        log = self.home / "log"
        if self._process is None:
            with open(log, "w") as errors:
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
                self._process = self._start(
                    "python3", HERE / "inside.py", self.profile, **pipes
                )
        request = json.dumps([os.getcwd(), name, arguments, named], default=str)
        print(request, file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        if not line:
            self.close()
            raise AssertionError(f"QGIS has ended:\n{log.read_text()[-3000:]}")
        answer = json.loads(line)
        assert "raised" not in answer, answer["raised"]
        return answer["returned"]

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *arguments, **named: self._call(name, *arguments, **named)

    def close(self):
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
            self._process = None
