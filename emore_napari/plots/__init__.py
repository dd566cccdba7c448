"""The signal panel."""
