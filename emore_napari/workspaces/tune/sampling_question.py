"""The question how a respiratory trace without times was sampled."""

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QDoubleSpinBox, QFormLayout, QWidget

from emore.io.respiratory_trace import PLAUSIBLE_RATE_HZ
from emore_napari.widgets.basic import plain_label

_BUTTON = QDialogButtonBox.StandardButton
# A log may have been started an hour before the scan.
_FURTHEST_START_S = 3600


class SamplingQuestion(QDialog):
    """Asks for what `emore recon` takes as `--respiration-hz` and `--respiration-start`."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Respiratory trace")
        self.rate, self.start = QDoubleSpinBox(suffix=" Hz"), QDoubleSpinBox(suffix=" s")
        self.rate.setDecimals(3)
        self.rate.setRange(*PLAUSIBLE_RATE_HZ)
        self.rate.setValue(50)
        self.start.setRange(-_FURTHEST_START_S, _FURTHEST_START_S)
        buttons = QDialogButtonBox(_BUTTON.Ok | _BUTTON.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.addRow(plain_label("This trace has samples but no times.", wrap=False))
        form.addRow("Samples per second", self.rate)
        form.addRow("First sample, from the first readout", self.start)
        form.addRow(buttons)

    def options(self) -> dict[str, float]:
        """The answers, as in `OpenScan.options`."""
        return {"respiration_hz": self.rate.value(), "respiration_start": self.start.value()}
