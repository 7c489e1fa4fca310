MODULE_TOPDIR = ../..

PGM = r.thalweg.stats

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
