"""The Tune workspace's panel: running a scan, its parameters and its gating."""
