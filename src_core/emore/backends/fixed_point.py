"""How the kernels of every device store the dual of total variation."""

# The dual lies in the unit disc, or up to ρ / (2 − ρ) times as far out when over-relaxed.
# As int16 in these units it needs half the memory and bandwidth of float32.
TV_UNIT = 4096.0
