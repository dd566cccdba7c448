"""`emore-view`: napari with the plugin docked."""

import argparse
import gc
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emore_napari.window.workstation import Workstation


def launch(files: Sequence[Path]) -> "Workstation":
    """Open the window on `files`, or on the demo scan, reconstructing."""
    import napari
    import numpy as np

    from emore_napari.window.workstation import Workstation

    viewer = napari.Viewer(
        title="EMORe: for research use only", show=False, show_welcome_screen=False
    )
    workstation = Workstation.of(viewer)
    # The first layer loads napari's units, and a full collection walks every imported object.
    # Either would freeze the window for a moment later on.
    napari.layers.Image(np.zeros((2, 2)))
    gc.freeze()
    # Kernels take the GIL between planes; waiting the usual 5 ms for it halves their speed. Only
    # here is the process ours to tune.
    sys.setswitchinterval(2e-4)
    viewer.show()
    screen = workstation.window.screen().availableGeometry()
    workstation.window.move(screen.topLeft())
    workstation.take_over_window(screen.width(), screen.height())
    workstation.window.showMaximized()
    for path in files:
        workstation.open(path)
    if not files:
        workstation.run_demo()
    return workstation


def main() -> None:
    """Run the viewer until its window closes."""
    parser = argparse.ArgumentParser(
        prog="emore-view", description="Review and tune 5D cardiac MRI."
    )
    parser.add_argument("files", metavar="FILE", nargs="*", type=Path, help="scans or results")
    launch(parser.parse_args().files)
    import napari

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    napari.run()
