"""The napari plugin. From napari's console:

    import emore_napari
    result = emore_napari.current_result(viewer)
    layers = emore_napari.as_layers(viewer)

The names in `__all__` are the public API; submodules are internal.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from emore_napari.plugin.console import as_layers, current_result

__all__ = ["as_layers", "current_result"]


def __getattr__(name: str) -> Any:
    # Imported on first use, since napari imports this package just to list its plugins.
    if name not in __all__:
        raise AttributeError(f"module 'emore_napari' has no attribute {name!r}")
    from emore_napari.plugin import console

    return getattr(console, name)
