"""Compressing a raster's block as a zlib stream (RFC 1950 and 1951), which any reader inflates.

A general compressor looks for a repeat at every byte. These know the size of a value and the
length of a row. docs/performance.md compares them with libdeflate.
"""
