#!/bin/sh
# The wheel for aarch64 Linux, in Debian's Python for that processor, under qemu.
. "$(dirname "$0")/common.sh"
debian python3 ca-certificates qemu-user
arm=/opt/arm

if [ ! -d $arm ]; then
    step "Unpacking Python for aarch64"
    mkdir -p $arm.partial/lists/partial $arm.partial/debs/partial $arm.partial/usr
    for name in lib bin; do ln -sfn usr/$name $arm.partial/$name; done
    set -- -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 \
        -o Dir::State::status=/dev/null -o Dir::State::lists=$arm.partial/lists \
        -o Dir::Cache=$arm.partial -o Dir::Cache::archives=debs
    apt-get "$@" update
    apt-get "$@" install -y --download-only --no-install-recommends python3-venv libstdc++6
    for deb in "$arm.partial"/debs/*.deb; do
        dpkg-deb --fsys-tarfile "$deb" | tar -x --keep-directory-symlink -C $arm.partial
    done
    mv $arm.partial $arm
fi

# This script stands for Python, so that the programs that Python starts are emulated too.
env=/opt/env
python=$env/bin/python
rm -rf $env ~/.cache/thalweg
mkdir -p $env/bin
echo "home = $arm/usr/bin" >$env/pyvenv.cfg
printf '#!/bin/sh\nexec qemu-aarch64 -L %s -0 "$0" %s "$@"\n' $arm $arm/usr/bin/python3 >$python
chmod +x $python

step "From the wheel"
test_only_the_wheel
pip=$(echo $arm/usr/share/python-wheels/pip-*.whl)/pip
$python "$pip" install -q --no-compile dist/*_aarch64.whl -r build/needs.txt
python3 -m compileall -q -j 0 $env/lib >/dev/null || true  # Some packages ship broken examples.
$python tools/first_use.py --target generic ${dem:+"$dem"}

step "The promises"
$python -m pytest -q -n 2 --wheel testsuite/project

step "$($python -c 'import os; print(os.uname().machine)'), $($python -V)"
