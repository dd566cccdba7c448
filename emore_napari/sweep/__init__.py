"""Sweeps: starting one, and its gallery."""
