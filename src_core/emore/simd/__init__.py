"""Vectors of eight coils for compiled kernels, and their Fourier transform."""
