"""The 5D phantom simulator."""
