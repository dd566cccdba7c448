"""The panels that any workspace can show: History, profiles and signals."""
