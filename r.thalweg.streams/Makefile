MODULE_TOPDIR = ../..

PGM = r.thalweg.streams

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
