MODULE_TOPDIR = ../..

PGM = r.thalweg.basins

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
