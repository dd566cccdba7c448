"""The question which of a DICOM study's cines to open."""

from collections.abc import Sequence

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QListWidget, QWidget

from emore import DicomCine
from emore_napari.widgets.basic import plain_label, stack_up

_BUTTON = QDialogButtonBox.StandardButton


class CineChoice(QDialog):
    """A list of the cines, of which the one with the most slices is selected at first."""

    def __init__(self, parent: QWidget, cines: Sequence[DicomCine]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Choose a cine")
        self.list = QListWidget()
        self.list.setSelectionMode(QListWidget.SelectionMode.ExtendedSelection)
        self.list.addItems([f"{cine.number}.  {cine}" for cine in cines])
        self.list.setCurrentRow(max(cines, key=lambda cine: cine.slices).number - 1)
        self.list.itemDoubleClicked.connect(self.accept)
        self.buttons = QDialogButtonBox(_BUTTON.Open | _BUTTON.Cancel)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        hint = plain_label(
            f"This study has {len(cines)} cines. Each that you choose becomes a case."
        )
        stack_up(self, hint, self.list, self.buttons, margin=12)
        self.resize(640, 360)

    def numbers(self) -> list[int]:
        """Those of the selected cines."""
        return sorted(index.row() + 1 for index in self.list.selectedIndexes())
