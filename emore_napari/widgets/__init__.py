"""Small parts in the plugin's style. Only `plot_canvas` imports napari."""
