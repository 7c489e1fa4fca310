ifdef MODULE_TOPDIR
# g.extension, which names GRASS's folder, builds and installs the toolbox.

PGM = r.thalweg
SUBDIRS = $(patsubst %/Makefile,%,$(wildcard r.*/Makefile))

include $(MODULE_TOPDIR)/include/Make/Dir.make

.PHONY: modules

# The manual builder would look these modules up among the official add-ons, on the web,
# and leave a clone of those in the add-on folder.
default:
	GRASS_ADDON_BASE="$(CURDIR)" $(PYTHON) tools/install.py offline $(MAKE) modules

# Dir.make's own rules would hide a failure in a module.
modules: htmldir
	for module in $(SUBDIRS); do $(MAKE) -C $$module || exit 1; done

install:
	for module in $(SUBDIRS); do $(MAKE) -C $$module install || exit 1; done
	$(INSTALL_DATA) $(HTMLDIR)/$(PGM).html $(INST_DIR)/docs/html/
	$(INSTALL_DATA) $(ARCH_DISTDIR)/docs/man/man1/$(PGM).1 $(INST_DIR)/docs/man/man1/
	$(PYTHON) tools/install.py library "$(INST_DIR)"

else
# From a checkout, each target sets up what it needs.

CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/thalweg
VENV ?= $(CACHE)/venv
SETUP = sh tools/setup.sh "$(VENV)"
PYTHON = PYTHONPATH=lib "$(VENV)/bin/python"

SPEED = -m "not slow"
SYSTEMS ?= bookworm trixie sid wheel arm windows qgis conda
# What pytest runs in those that are named for a Debian release.
SYSTEM_TESTS ?= testsuite/gis --ignore=testsuite/gis/test_dialogs.py \
	testsuite/project/test_install.py

.PHONY: help demo install uninstall test test-all lint benchmark manuals site
.PHONY: wheel plugin systems

help:
	@echo "Targets: demo [DEM=file.tif], install, uninstall, test, test-all, lint,"
	@echo "         benchmark [SUITES=...], manuals, site, wheel [PLATFORMS=...],"
	@echo "         plugin [PLATFORMS=...], systems [SYSTEMS=...] [DEM=file.tif]"

demo:
	$(SETUP) demo
	$(PYTHON) -m tools.demo $(if $(DEM),"$(DEM)")

install:
	$(SETUP) install
	$(PYTHON) tools/install.py all

uninstall:
	python3 tools/install.py remove

test:
	$(SETUP) test
	$(PYTHON) -m pytest -n 2 --dist worksteal $(SPEED) $(TESTS)
	$(if $(TESTS),,THALWEG_CHECK=1 $(PYTHON) -m pytest -n 2 -m hypothesis)

test-all:
	$(MAKE) test SPEED=

lint:
	$(SETUP) test
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

benchmark:
	$(SETUP) benchmark
	$(PYTHON) -m benchmarks $(SUITES)

manuals:
	$(SETUP) test
	$(PYTHON) -m tools.scripts
	$(PYTHON) -m tools.pictures
	$(PYTHON) -m tools.manuals

site:
	$(SETUP) test
	$(PYTHON) -m sphinx -q -W -b html -c docs . build/site

wheel:
	$(SETUP) wheel
	$(PYTHON) -m tools.wheels $(PLATFORMS)

# The plugin carries the wheels, from which it installs the command.
plugin: PLATFORMS ?= all
plugin: wheel
	$(PYTHON) -m tools.plugin

systems:
	$(SETUP) systems
	$(PYTHON) -m tools.systems --folder "$(CACHE)/systems" --tests="$(SYSTEM_TESTS)" \
		$(if $(DEM),--dem "$(DEM)") $(SYSTEMS)

endif
