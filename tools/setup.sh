#!/bin/sh
# Usage: setup.sh VENV install|demo|test|benchmark|wheel|systems
# Installs what is missing: Debian packages, a virtual environment, and the kernels.
set -eu
venv=$1
purpose=$2

debian=""
# Usage: need PACKAGES COMMAND...; the packages are wanted if the command fails.
need() {
    packages=$1
    shift
    "$@" >/dev/null 2>&1 || debian="$debian $packages"
}
can_link() {
    scratch=$(mktemp -d)
    echo 'int f(void) { return 0; }' | cc -shared -x c -o "$scratch/f.so" - -lm && ok=0 || ok=1
    rm -r "$scratch"
    return $ok
}
installed() {
    dpkg-query -W -f '${Status}' "$1" | grep -q "ok installed"
}
# Debian's grass-dev serves only Debian's GRASS. One built with CMake has no rules for make.
can_build_addons() {
    gisbase=$(grass --config path) || return 1
    [ -d "$gisbase/include/Make" ] || ! installed grass-core
}

as_root=$([ "$(id -u)" = 0 ] || echo sudo)
has_lists=""
# Installs the packages that are wanted so far.
install_needed() {
    [ -n "$debian" ] || return 0
    if ! command -v apt-get >/dev/null; then
        echo "Install what Debian calls:$debian" >&2
        exit 1
    fi
    # One source out of reach need not stop the rest.
    [ -n "$has_lists" ] || $as_root apt-get update -qq ||
        echo "Going on with the package lists at hand." >&2
    has_lists=yes
    # shellcheck disable=SC2086
    $as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends $debian >/dev/null
    debian=""
}

# Makes the virtual environment, with the packages for a purpose.
install_python_packages() {
    if ! python3 -c "import sys; sys.exit(sys.version_info < (3, 11))"; then
        echo "Thalweg needs Python 3.11 or later as python3, which is $(python3 -V)." >&2
        exit 1
    fi
    [ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
    wanted=$("$venv/bin/python" tools/install.py requirements "$1")
    record="$venv/$1.txt"
    if [ "$wanted" != "$(cat "$record" 2>/dev/null)" ]; then
        echo "$wanted" | "$venv/bin/pip" install --quiet --requirement /dev/stdin
        echo "$wanted" >"$record"
    fi
}

need "python3 python3-venv ca-certificates" python3 -c "import ensurepip"
if [ "$purpose" = systems ]; then
    need debootstrap command -v debootstrap
    need debian-archive-keyring installed debian-archive-keyring
    need git command -v git
fi
case $purpose in wheel | systems)
    install_needed
    install_python_packages wheel
    exit 0
esac

need "gcc libc6-dev" can_link
install_needed

need grass-core command -v grass
if [ "$purpose" != demo ]; then
    need grass-dev can_build_addons
    need make command -v make
    need git command -v git
fi
case $purpose in
test) more="grass-gui python3-pip subversion cmake locales xvfb xauth chromium" ;;
*) more="" ;;
esac
case $purpose in
test | benchmark) more="$more ferret-datasets gdal-bin" ;;
esac
for package in $more; do
    need "$package" installed "$package"
done
# pip and the compiler need none of those and work meanwhile, unless sudo may need the terminal.
apt=""
if [ -z "$as_root" ] && command -v apt-get >/dev/null; then
    install_needed &
    apt=$!
    trap wait EXIT
else
    install_needed
fi

install_python_packages "$purpose"

case $purpose in
test | benchmark) "$venv/bin/python" tools/map_library.py ;;
esac
"$venv/bin/python" -m compileall -q lib
PYTHONPATH=lib "$venv/bin/python" -m thalweg.native.build
[ -z "$apt" ] || wait "$apt"
