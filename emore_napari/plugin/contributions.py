"""What napari.yaml points to. Everything is shown by the workstation, not as plain layers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import napari

from emore.io.read import kind_of
from emore_napari.window.extensions import has_our_extension

if TYPE_CHECKING:
    from emore_napari.window.workstation import Workstation

# The samples are addresses because napari lets a reader return no layers, but not a sample.
_SAMPLES = ("demo", "radial")


def workstation() -> "Workstation":
    """That of the current viewer."""
    from emore_napari.window.workstation import Workstation

    return Workstation.of(napari.current_viewer() or napari.Viewer())


def get_reader(path: str | list[str]) -> Callable[[Any], list[tuple[None]]] | None:
    """A reader for files with our extensions. The dock says what is wrong with one, if anything."""
    for preset in _SAMPLES:
        if path in (f"emore://{preset}", [f"emore://{preset}"]):
            return partial(_read_sample, preset)
    paths = [Path(name) for name in ([path] if isinstance(path, str) else path)]

    def read(_: Any) -> list[tuple[None]]:
        for one in paths:
            workstation().open(one)
        return [(None,)]

    return read if paths and all(has_our_extension(p) or kind_of(p) for p in paths) else None


def _read_sample(preset: str, _: Any) -> list[tuple[None]]:
    workstation().run_sample(preset)
    return [(None,)]


def write_layers(path: str, layers: list[Any]) -> list[str]:
    """Our panels as a video, or one panel's whole image as NIfTI. napari has asked to overwrite."""
    from emore.export.nifti import write_nifti
    from emore_napari.view.recording import recorder
    from emore_napari.view.stack import PlaneStack

    stacks = [data for data, _, _ in layers]
    if not all(isinstance(stack, PlaneStack) for stack in stacks):
        return []
    if path.lower().endswith((".mp4", ".gif")):
        recorder(stacks[0].state, [[stack.panel for stack in stacks]], Path(path))()
    elif len(stacks) == 1:
        write_nifti(Path(path), stacks[0].cine, overwrite=True)
    else:
        return []
    return [path]
