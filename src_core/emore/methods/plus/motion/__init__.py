"""Correcting the readouts of a body that lies in another pose. docs/emore-plus.md has the model."""
