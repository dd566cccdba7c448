"""Self-gating lines to signals, triggers and bins."""
