"""The panels on screen as a video or a figure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from emore import Result
from emore.view.cine import USUAL_RR
from emore_napari.view.stack import PlaneStack
from emore_napari.view.state import ViewState
from emore_napari.view.strokes import strokes_on
from emore_napari.view.view import Panel


def recorder(state: ViewState, rows: Sequence[Sequence[Panel]], path: Path) -> Callable[[], None]:
    """A function that writes what plays in these panels now; it may run on another thread.

    Args:
        state: What the screen shows.
        rows: The panels, as they are to be arranged.
        path: An MP4 or GIF file.
    """
    view, ventricles, (states, phases) = state.view, state.ventricles, state.bins()
    beat = [(view.respiratory, phase) for phase in range(phases)]
    breath = [*range(states), *range(states - 2, 0, -1)]
    moments = {
        "heartbeat": beat,
        "breathing": [
            (depth, view.cardiac) for depth in breath for _ in range(max(1, phases // 2))
        ],
        "both": [(depth, phase) for depth in breath for _, phase in beat],
    }[view.cycle]
    fps = view.rate or phases / (state.sources[rows[0][0].key].cine.mean_rr or USUAL_RR)
    # Taken now, since the view may change while the video is being written.
    panels = {
        panel: (
            PlaneStack(state, panel, as_seen=True),
            _caption(state, panel, "\n"),
            state.window_of(panel),
        )
        for row in rows
        for panel in row
    }

    def write() -> None:
        from emore.export.video import Clip, render, write_video

        def clip(panel: Panel) -> Clip:
            stack, caption, window = panels[panel]
            frames = np.stack([stack.frame(*at) for at in moments])
            made = Clip.of(caption, frames, window, stack.cine, stack.section)
            strokes = [strokes_on(stack, view, ventricles, at) for at in moments]
            return replace(made, difference=panel.minus is not None, strokes=strokes)

        pictures = render([[clip(panel) for panel in row] for row in rows])
        write_video(path, pictures, fps, gif=path.suffix.lower() == ".gif", overwrite=True)

    return write


def illustrator(state: ViewState, load: Callable[[], Result], path: Path) -> Callable[[], None]:
    """The like for a figure of the images on screen, above the signals of the result to `load`.

    Args:
        state: What the screen shows.
        load: Gives the result; called on the writing thread.
        path: A PNG, PDF or SVG file.
    """
    framing, cines = state.framing(), {}
    for key in state.view.shown:
        caption = _caption(state, Panel(key, state.view.plane), ", ")
        # Two entries may have been given one name.
        cines[caption if caption not in cines else f"{caption} ({key})"] = state.sources[key].cine

    def write() -> None:
        from emore.export.figure import paper_figure, write_figure

        write_figure(path, paper_figure(load(), cines, framing), overwrite=True)

    return write


def _caption(state: ViewState, panel: Panel, separator: str) -> str:
    """Without the file's name, which may be a patient's."""
    shown = state.view.technical and not panel.minus
    parameters = state.sources[panel.key].label.parameters if shown else ""
    return separator.join(filter(None, (state.caption(panel), parameters)))
