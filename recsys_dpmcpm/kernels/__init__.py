"""Shared parts of the Numba kernels: compiler options, SIMD vectors, random variates, threads."""
