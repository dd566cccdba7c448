"""Windows for blinded reader studies. The reader's own never loads napari."""
