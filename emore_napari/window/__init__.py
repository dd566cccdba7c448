"""The one window that holds everything: its bars, its docks, its keys."""
