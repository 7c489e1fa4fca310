"""GRASS's raster files in their usual form, read and written on our own threads.

libraster takes longer over a cell than the whole of a fill does, on one thread for each map.
A map has a file of cells and a file of NULL flags. Each starts with an index of where its rows
lie, and each row is compressed alone:

    flags   one bit a cell, the first in the highest; LZ4, unless that is no shorter
    floats  the byte "1" and ZSTD of the cells, or "0" and the cells
    whole   the bytes in a cell, from 1 to 4; then ZSTD of the cells, unless that is no shorter

Cells are big-endian, and 0 where NULL. A negative whole number has four bytes, and a sign bit
before its magnitude. Maps in any other form go through libraster.

A row that we write may be several frames of ZSTD, which any decoder reads as one.
"""
