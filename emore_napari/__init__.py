"""The napari plugin. It has no Python API: script with `emore`."""

__all__: list[str] = []
