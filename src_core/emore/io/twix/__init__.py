"""Siemens twix (.dat) files."""
