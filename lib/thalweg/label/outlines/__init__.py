"""The outlines of labelled cells, as valid polygons."""
