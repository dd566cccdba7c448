"""What the steps pass around: scans, parameters, gating and results."""
