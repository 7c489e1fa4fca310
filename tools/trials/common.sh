# shellcheck shell=sh
# What every trial starts with. It runs as root of a system that tools/systems.py has made.
set -eu
: "${THALWEG_SYSTEM:?is unset. A trial deletes files, so run it only by make systems.}"
export DEBIAN_FRONTEND=noninteractive PIP_ROOT_USER_ACTION=ignore PIP_DISABLE_PIP_VERSION_CHECK=1
cd "$(dirname "$0")/../.."
#: A raster to run on, besides the trial's own; or nothing.
dem=${1:-}

step() {
    printf '\n=== %s\n' "$*"
}

debian() {
    apt-get update -qq || echo "Going on with the package lists at hand." >&2
    apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Usage: conda FOLDER ARGUMENT...
conda() {
    rm -rf "$1"
    micromamba create -y -p "$@" -c conda-forge >/dev/null
}

# List in build/needs.txt what the tests of a wheel need, and leave them only the wheel to import.
test_only_the_wheel() {
    mkdir -p build
    python3 tools/install.py requirements trial >build/needs.txt
    rm -r lib
}
