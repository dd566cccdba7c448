"""The panels on screen as a video."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from emore.view.cine import USUAL_RR
from emore_napari.review.stack import PlaneStack


def recorder(rows: Sequence[Sequence[PlaneStack]], path: Path) -> Callable[[], None]:
    """A function that writes what plays in these panels now; it may run on another thread."""
    first = rows[0][0]
    state, (states, phases) = first.state, first.shape[:2]
    view = state.view
    beat = [(view.respiratory, phase) for phase in range(phases)]
    breath = [*range(states), *range(states - 2, 0, -1)]
    moments = {
        "heartbeat": beat,
        "breathing": [
            (depth, view.cardiac) for depth in breath for _ in range(max(1, phases // 2))
        ],
        "both": [(depth, phase) for depth in breath for _, phase in beat],
    }[view.cycle]
    fps = view.rate or phases / (first.cine.mean_rr or USUAL_RR)
    labels = {
        id(stack): (state.caption(stack.panel), state.window_of(stack.panel))
        for row in rows
        for stack in row
    }

    def write() -> None:
        from emore.export.video import Clip, render, write_video

        def clip(stack: PlaneStack) -> Clip:
            caption, window = labels[id(stack)]
            letters = stack.section.plane.letters() if stack.cine.geometry.directions else ()
            return Clip(caption, np.stack([stack.frame(*at) for at in moments]), window, letters)

        pictures = render([[clip(stack) for stack in row] for row in rows])
        write_video(path, pictures, fps, gif=path.suffix.lower() == ".gif", overwrite=True)

    return write
