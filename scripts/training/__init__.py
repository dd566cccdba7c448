"""The training data and the networks that `scripts/train_networks.py` fits."""
