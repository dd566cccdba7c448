"""The Function workspace's panel: volumes, the short-axis stack and measurements."""
