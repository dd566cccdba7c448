"""Fused kernels for NVIDIA GPUs. Nothing here imports CuPy until a GPU is opened."""
