"""What napari and its console call."""
