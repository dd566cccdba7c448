"""The back end for NVIDIA GPUs. Nothing here imports CuPy until a GPU is opened."""
