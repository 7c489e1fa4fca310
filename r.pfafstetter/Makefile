MODULE_TOPDIR = ../..

PGM = r.pfafstetter

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
