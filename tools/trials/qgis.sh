#!/bin/sh
# The plugin, with the wheel for Linux, in Debian's QGIS and in conda-forge's.
. "$(dirname "$0")/common.sh"
debian python3-venv ca-certificates qgis python3-qgis
[ -x /opt/qgis/bin/qgis_process ] || conda /opt/qgis qgis

step "The tests"
test_only_the_wheel
rm -rf /opt/env
python3 -m venv /opt/env
/opt/env/bin/pip install -q dist/*.whl -r build/needs.txt
THALWEG_QGIS=/usr:/opt/qgis /opt/env/bin/python -m pytest -q --wheel testsuite/qgis_plugin

step "$(dpkg-query -W qgis), $(basename /opt/qgis/conda-meta/qgis-*.json .json)"
