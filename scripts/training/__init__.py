"""Training of the two networks in `emore.function`. `scripts/train_networks.py` runs it."""
