"""Kernels: numba functions compiled once to machine code and called without numba."""
