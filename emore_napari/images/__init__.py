"""napari's canvas: the tiles, what is written over them, and the mouse and keys."""
