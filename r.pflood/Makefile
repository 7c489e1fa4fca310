MODULE_TOPDIR = ../..

PGM = r.pflood

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
