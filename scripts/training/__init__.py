"""Training of the two networks in `emore.analysis.function`. `scripts/train_networks.py` runs it."""
