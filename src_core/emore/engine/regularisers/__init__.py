"""The penalties of the M-step."""
