"""Watershed labels and Pfafstetter codes."""
