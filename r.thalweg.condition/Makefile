MODULE_TOPDIR = ../..

PGM = r.thalweg.condition

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
