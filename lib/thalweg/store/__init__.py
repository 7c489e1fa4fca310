"""Blocks and pages under a memory budget, LZ4-compressed on disk."""
