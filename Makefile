MODULES = r.terraflow.py r.pflood r.emflow r.pfafstetter

ifdef MODULE_TOPDIR
# g.extension, which names GRASS's folder, builds and installs the toolbox.

PGM = r.thalweg
SUBDIRS = $(MODULES)

include $(MODULE_TOPDIR)/include/Make/Dir.make

# Dir.make's own rules would hide a failure in a module.
default: htmldir
	for module in $(MODULES); do $(MAKE) -C $$module || exit 1; done

install:
	for module in $(MODULES); do $(MAKE) -C $$module install || exit 1; done
	$(INSTALL_DATA) $(HTMLDIR)/$(PGM).html $(INST_DIR)/docs/html/
	$(INSTALL_DATA) $(ARCH_DISTDIR)/docs/man/man1/$(PGM).1 $(INST_DIR)/docs/man/man1/
	$(PYTHON) tools/install.py library "$(INST_DIR)"

else
# From a checkout, each target sets up what it needs.

VENV ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/thalweg/venv
SETUP = sh tools/setup.sh "$(VENV)"
PYTHON = PYTHONPATH=lib "$(VENV)/bin/python"

.PHONY: help demo install uninstall test lint benchmark manuals

help:
	@echo "Targets: demo [DEM=file.tif], install, uninstall, test, lint,"
	@echo "         benchmark [SUITES=...], manuals"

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
	$(PYTHON) -m pytest -n 2 --dist loadfile $(TESTS)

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
	$(PYTHON) -m tools.pictures
	$(PYTHON) -m tools.manuals

endif
