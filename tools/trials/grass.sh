#!/bin/sh
# The GRASS modules, installed and tested as a new user would. THALWEG_TESTS is for pytest.
. "$(dirname "$0")/common.sh"
project=build/demo/project
addons=$HOME/.grass8/addons

# Run the demo's commands with the installed modules, which must make the demo's maps.
replay() {
    rm -rf "$project/installed"
    grass -c "$project/installed" --exec sh -ec '
        export GRASS_VERBOSE=0 GRASS_OVERWRITE=1
        g.region raster=elevation
        . build/commands
        maps=$(g.list type=raster mapset=.)
        test -n "$maps"
        for map in $maps; do
            ours=$(r.out.ascii "$map" | cksum)
            test "$ours" = "$(r.out.ascii "$map@PERMANENT" | cksum)"
            r.univar -g "$map" | grep -q "^n=[1-9]"
        done
        echo "The same as in the demo:" $maps'
}

demo() {
    mkdir -p build
    make demo DEM="$1" >build/demo.txt
    grep '^r\.' build/demo.txt | tee build/commands
    for module in r.*/; do
        if ! grep -qF "${module%/} " build/commands; then
            echo "tools/demo.py does not run ${module%/}" >&2
            exit 1
        fi
    done
    replay
}

step make install
rm -rf "$addons"
make install

step "All modules on the Jacksboro DEM"
demo ""
if [ -n "$dem" ]; then
    step "All modules on the given DEM"
    demo "$dem"
fi

step g.extension
make uninstall
debian python3-pip subversion
# GRASS 8.2 would download this list of the official add-ons.
echo '{"tree": []}' >"$addons/addons_paths.json"
python3 tools/install.py offline \
    grass "$project/PERMANENT" --exec g.extension r.thalweg url="$PWD" 2>build/said.txt ||
    { cat build/said.txt >&2 && exit 1; }
grep "successfully finished" build/said.txt
mend=$(grep -m 1 -e "-m pip install" build/said.txt)
sh -c "$mend --quiet"
replay

step make test
make test TESTS="$THALWEG_TESTS"

step "$THALWEG_SYSTEM: GRASS $(grass --config version), $(python3 -V)"
