MODULE_TOPDIR = ../..

PGM = r.terraflow.py

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
