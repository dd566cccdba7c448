"""The run that computes on its own thread, and closing without losing it. No Qt."""
