#!/bin/sh
# The release files: the conda recipe is built and installed, and the workflow is checked.
. "$(dirname "$0")/common.sh"
debian ca-certificates
tools=/opt/tools
[ -x $tools/bin/actionlint ] || conda $tools rattler-build actionlint

step "The workflow"
$tools/bin/actionlint .github/workflows/*.yml

step "The recipe"
rm -rf /opt/channel
$tools/bin/rattler-build build --recipe packaging/conda --output-dir /opt/channel -c conda-forge

step "From the package"
conda /opt/env -c /opt/channel thalweg
micromamba run -p /opt/env python tools/first_use.py ${dem:+"$dem"}

step "$(basename /opt/channel/linux-64/thalweg-*.conda)"
