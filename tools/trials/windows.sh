#!/bin/sh
# The wheel for Windows, in conda-forge's Python for Windows, under Wine.
. "$(dirname "$0")/common.sh"
debian python3 ca-certificates wine wine64
export WINEDEBUG=-all XDG_RUNTIME_DIR=/tmp
# NumPy needs more of Microsoft's C library than Wine has; conda-forge's Python brings it along.
export WINEDLLOVERRIDES="ucrtbase=n,b;winedbg.exe=d"
# Wine never unmaps the plugins that xarray has netCDF try, and would run out of mappings.
export HDF5_PLUGIN_PATH='C:\none'
drive=~/.wine/drive_c
home='C:\Mes données'

if [ ! -d $drive/Python ]; then
    step "Unpacking Python for Windows"
    wineboot --init
    # With an older one, Dask waits for ever for Wine's clock.
    conda $drive/partial --platform win-64 python=3.13
    rm -rf $drive/partial/lib  # pip, put where Linux would have it; Wine would confuse it with Lib.
    mv $drive/partial $drive/Python
fi

python() {
    # Its streams must be pipes, as Wine cannot pass on all other kinds.
    status=$(mktemp)
    true | { wine "$home\\env\\Scripts\\python.exe" "$@" 2>&1 || echo $? >"$status"; } | cat
    test ! -s "$status"
}
pip() {
    # Wine cannot check certificates in the way that pip asks of Windows, so pip does it itself.
    python -m pip install -q --use-deprecated=legacy-certs "$@"
}

step "From the wheel"
test_only_the_wheel
rm -rf "$drive/Mes données"
mkdir -p "$drive/Mes données/été 2020"
true | wine 'C:\Python\python.exe' -m venv "$home\\env" 2>&1 | cat
pip dist/*-win_amd64.whl
python tools/first_use.py --target x86-64-v3 ${dem:+"$dem"}

step "The tests"
pip -r build/needs.txt
python -m pytest -q -n 2 --dist worksteal --wheel --tb=short --basetemp "$home\\été 2020\\tests"

step "$(wine --version), $(python -V)"
