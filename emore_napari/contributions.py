"""What napari.yaml points to. Everything is shown by the workstation, not as plain layers."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari

from emore.io.read import kind_of

if TYPE_CHECKING:
    from emore_napari.workstation import Workstation


def workstation() -> "Workstation":
    """That of the current viewer."""
    from emore_napari.workstation import Workstation

    return Workstation.of(napari.current_viewer() or napari.Viewer())


def get_reader(path: str | list[str]) -> Callable[[Any], list[tuple[None]]] | None:
    """A reader for scans and results, recognised by their content."""
    paths = [Path(name) for name in ([path] if isinstance(path, str) else path)]

    def read(_: Any) -> list[tuple[None]]:
        for one in paths:
            workstation().open(one)
        return [(None,)]

    return read if paths and all(map(kind_of, paths)) else None


def demo_scan() -> list[Any]:
    """Open and reconstruct the demo scan."""
    workstation().run_demo()
    return []
