"""The entry in napari's Plugins menu."""

from functools import partial

import napari
from qtpy.QtWidgets import QWidget

from emore_napari.widgets.basic import button, stack_up
from emore_napari.window.tool_windows import TOOLS
from emore_napari.window.workstation import Workstation


class WorkstationMenu(QWidget):
    """Adds the workstation to a plain napari window, and lists its tools."""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__()
        self.workstation = workstation = Workstation.of(napari_viewer)
        stack_up(
            self,
            button("Give EMORe the whole window", workstation.take_over_window),
            button("Run the demo", workstation.run_demo),
            *(button(text, partial(workstation.tools.open, text)) for text in TOOLS),
        )
