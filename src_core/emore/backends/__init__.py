"""Where arrays live and are computed: the CPU or a GPU, with their compiled kernels."""
