"""Encoding, solver, E-step and the methods built from them."""
