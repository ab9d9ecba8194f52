"""What every Numba kernel shares: compiler settings, SIMD vectors and threads."""
