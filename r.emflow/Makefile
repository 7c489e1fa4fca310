MODULE_TOPDIR = ../..

PGM = r.emflow

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
