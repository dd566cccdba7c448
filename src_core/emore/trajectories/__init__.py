"""All that depends on how a scan moves through k-space."""
