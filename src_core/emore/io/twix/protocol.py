"""The text header of a twix measurement.

twixtools' parser builds every list that the text indexes, however long, and turns names that look
like numbers into floats. So the few fields needed are looked up in the text.
"""

import math
import re

import numpy as np

from emore.io import siemens
from emore.io.limits import MAX_READOUTS, check_scan_size
from emore.io.raw.model import Protocol

_TRAJECTORIES = {0: "cartesian", 1: "cartesian", 2: "radial", 4: "spiral", 8: "BLADE"}
_SEXES = {1: "F", 2: "M", 3: "O"}
_SLAB = "sSliceArray.asSlice[0]."


def placement(block: np.void) -> tuple[np.ndarray, np.ndarray]:
    """`Protocol.axes` and `Protocol.position`, from a readout's binary header."""
    stored = block["SliceData"]
    return siemens.image_axes(stored["Quaternion"]), np.array(stored["SlicePos"].item())


class Header:
    """Fields by name, from ASCCONV lines (`name = value`) and XProtocol entries."""

    def __init__(self, stored: bytes) -> None:
        self._text = stored.decode("latin-1")
        # The protocol that ran comes before copies of it.
        self._ascconv = self._text[max(0, self._text.find("MeasYaps\0")) :]

    def text(self, name: str) -> str:
        """The first value that `name` has; empty if there is none."""
        line = re.search(rf"\n{re.escape(name)}[ \t]*=[ \t]*([^\n#]{{1,200}})", self._ascconv)
        if line:
            return line[1].strip().strip('"')
        entries = rf'<Param(?:Long|Double|String)\."{re.escape(name)}">\s*\{{([^}}]{{0,400}})\}}'
        for entry in re.finditer(entries, self._text):
            value = re.sub(r'<\w+>\s*("[^"]*"|\S+)', "", entry[1]).strip().strip('"')
            if value:
                return value
        return ""

    def number(self, *names: str) -> float:
        """The first of `names` that has a number other than 0, or else 0."""
        for name in names:
            text = self.text(name)
            try:
                value = float(int(text, 16)) if text.startswith("0x") else float(text)
            except (ValueError, OverflowError):
                continue
            if value and math.isfinite(value):
                return value
        return 0.0

    @property
    def dwell_us(self) -> float:
        """Time per sample of the imaging readouts."""
        return self.number("sRXSPEC.alDwellTime[0]") / 1e3

    @property
    def is_xa(self) -> bool:
        """Whether the scanner's software is syngo MR XA."""
        names = ("tMeasuredBaselineString", "tBaselineString")
        fields = [*(f"sProtConsistencyInfo.{name}" for name in names), "SoftwareVersions"]
        return any(re.search(r"\bV?XA\d|_VA\d\d|^NXV?A", self.text(name)) for name in fields)

    def protocol(self, blocks: np.ndarray) -> Protocol:
        """The encoding, given the binary headers of the imaging readouts."""
        block, base = blocks[0], int(min(self.number("sKSpace.lBaseResolution"), 1e12))
        side = self.number(_SLAB + "dReadoutFOV")
        # The segment counter numbers the interleaves in some sequences, and their spokes in others.
        counted = len(np.unique(blocks["Counter"]["Seg"]))
        oversampling = min(self.number("flReadoutOSFactor") or 2.0, 16)
        nx = int(base * oversampling)
        ny = int(self.number("sKSpace.lPhaseEncodingLines"))
        nz = int(self.number("sKSpace.lPartitions"))
        trajectory = _TRAJECTORIES.get(int(self.number("sKSpace.ucTrajectory")), "not Cartesian")
        if trajectory == "cartesian":
            check_scan_size((1, 1, nx or 1), (ny or 1, nz or 1))
        extra_y = self.number("sKSpace.dPhaseOversamplingForDialog", "flPhaseOS")
        extra_z = self.number("sKSpace.dSliceOversamplingForDialog", "flSliceOS")
        axes, position = placement(block)
        return Protocol(
            trajectory=trajectory,
            matrix=(nx, ny, nz),
            field_of_view=(
                side * oversampling,
                self.number(_SLAB + "dPhaseFOV") * (1 + extra_y),
                self.number(_SLAB + "dThickness") * (1 + extra_z),
            ),
            oversampling=oversampling,
            centre=(int(block["CenterLin"]), int(block["CenterPar"])),
            repetition_time=self.number("alTR[0]") / 1e6,
            axes=axes,
            position=position,
            patient_position=self.text("tPatientPosition") or self.text("PatientPosition"),
            siemens=True,
            pulseq="pulseq" in self.text("tSequenceFileName").lower(),
            identity=self._identity(),
            image_matrix=(base, base, base),
            image_field_of_view=(side, side, side),
            segments=(len(blocks) // counted, counted, int(self.number("sFastImaging.lSegments"))),
            views=int(min(self.number("sKSpace.lRadialViews"), MAX_READOUTS)),
        )

    def _identity(self) -> dict[str, str]:
        found = {
            "PatientName": self.text("tPatientName") or self.text("PatientName"),
            "PatientID": self.text("PatientID"),
            "PatientBirthDate": self.text("PatientBirthDay"),
            "PatientSex": _SEXES.get(int(self.number("lPatientSex", "PatientSex")), ""),
        }
        # The scanner anonymises by writing x over each character.
        return {keyword: value for keyword, value in found.items() if value.strip("x")}
