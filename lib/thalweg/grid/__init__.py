"""Neighbours, direction codes, cell geometry and tiling."""
