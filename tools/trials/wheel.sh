#!/bin/sh
# Where there is no compiler: a git URL, and then the wheel for x86-64 Linux, on a processor
# without AVX2 too.
. "$(dirname "$0")/common.sh"
debian python3-venv ca-certificates git qemu-user libexpat1
if command -v cc; then
    echo "This system was to have no compiler." >&2
    exit 1
fi
home="/root/mes données"
rm -rf "$home" ~/.cache/thalweg

step "From a git URL"
git init -q -b main .
git add .
git -c user.name=trial -c user.email=trial@localhost commit -qm "The checkout"
python3 -m venv "$home/git"
"$home/git/bin/pip" install -q "git+file://$PWD"
"$home/git/bin/python" tools/first_use.py ${dem:+"$dem"}

step "From the wheel"
test_only_the_wheel
python3 -m venv "$home/wheel"
python="$home/wheel/bin/python"
"$python" -m pip install -q dist/*-manylinux_*_x86_64.whl
"$python" tools/first_use.py --target x86-64-v3 ${dem:+"$dem"}

step "The tests"
"$python" -m pip install -q -r build/needs.txt
"$python" -m pytest -q -n 2 --dist worksteal --wheel

step "On a processor without AVX2"
emulated="$home/wheel/bin/emulated"
printf '#!/bin/sh\nexec qemu-x86_64 -cpu Nehalem -0 "$0" "%s" "$@"\n' "$python" >"$emulated"
chmod +x "$emulated"
"$emulated" tools/first_use.py --target x86-64 ${dem:+"$dem"}
"$emulated" -m pytest -q -n 2 --wheel testsuite/project

step "$(ldd --version | head -n 1), $(python3 -V)"
