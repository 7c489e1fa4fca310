#!/bin/sh
# Usage: setup.sh VENV install|demo|test|benchmark
# Installs what is missing: Debian packages, a virtual environment, and the kernels.
set -eu
venv=$1
purpose=$2

debian=""
command -v grass >/dev/null || debian="grass-core"
command -v cc >/dev/null || debian="$debian gcc"
python3 -c "import ensurepip" 2>/dev/null || debian="$debian python3-venv"
if [ "$purpose" != demo ]; then
    [ -d "$(grass --config path 2>/dev/null)/include/Make" ] || debian="$debian grass-dev"
fi
if [ "$purpose" = test ]; then
    for package in grass-gui python3-pip subversion git ferret-datasets locales xvfb xauth; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q "ok installed" ||
            debian="$debian $package"
    done
fi
if [ -n "$debian" ]; then
    if ! command -v apt-get >/dev/null; then
        echo "Install what Debian calls: $debian" >&2
        exit 1
    fi
    as_root=$([ "$(id -u)" = 0 ] || echo sudo)
    $as_root apt-get update -qq
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends $debian >/dev/null
fi

[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
wanted=$("$venv/bin/python" - "$purpose" <<'PYTHON'
import sys, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = {"install": [], "demo": ["demo"], "test": ["demo", "cluster", "dev"]}
names = extras.get(sys.argv[1], ["demo", "cluster", "benchmark"])
more = [package for name in names for package in project["optional-dependencies"][name]]
print(*project["dependencies"], *more, sep="\n")
PYTHON
)
record="$venv/$purpose.txt"
if [ "$wanted" != "$(cat "$record" 2>/dev/null)" ]; then
    echo "$wanted" | "$venv/bin/pip" install --quiet --requirement /dev/stdin
    echo "$wanted" >"$record"
fi

"$venv/bin/python" -m compileall -q lib
PYTHONPATH=lib "$venv/bin/python" -m thalweg.native.build
