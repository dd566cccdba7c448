"""Parsing a twix file. The scan is its last measurement; adjustments come before it."""

from pathlib import Path

import numpy as np

from emore.io.formats import is_twix_vb
from emore.io.raw.model import ACQUISITION, Acquisitions, Measurement, first_of_each_slice
from emore.io.source import open_bytes
from emore.io.suitability import NEEDED
from emore.io.twix.blocks import VB, VD, Blocks, Dialect, flag_mask, measurement_spans, read_blocks
from emore.io.twix.protocol import Header, placement
from emore.utils.errors import InputError

# twixtools' `is_image_scan`, and dummy scans.
_NOT_IMAGING = (
    "RTFEEDBACK",
    "HPFEEDBACK",
    "REFPHASESTABSCAN",
    "PHASESTABSCAN",
    "PHASCOR",
    "NOISEADJSCAN",
    "noname60",
    "RETRO_DUMMYSCAN",
)
_NAVIGATORS = ("RTFEEDBACK", "HPFEEDBACK", "PHASCOR", "PHASESTABSCAN")
_HEADER_FIELDS = {
    "coils": "UsedChannels",
    "samples": "SamplesInScan",
    "echo": "CenterCol",
    "ticks": "TimeStamp",
    "ecg_ticks": "PMUTimeStamp",
}
_COUNTERS = {
    "line": "Lin",
    "partition": "Par",
    "slice": "Sli",
    "contrast": "Eco",
    "set": "Set",
    "segment": "Seg",
    "repetition": "Rep",
}
# The header does not give the noise scans' dwell time. These are siemens_to_ismrmrd's values.
_ADJUSTMENT_DWELL_US = {"AdjCoilSens": 5.0, "AdjQuietCoilSens": 4.0}
_XA_NOISE_DWELL_US = 5.0
_NOISE_READOUT_US = 7680.0


def parse_twix(path: Path) -> Measurement:
    """The last measurement, with the noise scans of all."""
    dialect, measurements, warnings = _read_measurements(path)
    last = measurements[0]
    if not len(last.headers):
        raise InputError(f"this file's last measurement holds no readouts. {NEEDED}")
    sources = tuple(_acquisitions(path, dialect, blocks) for blocks in measurements)
    imaging = sources[0].table["imaging"]
    protocol = Header(last.text).protocol(last.headers[imaging] if imaging.any() else last.headers)
    return Measurement(
        file_format=f"Siemens twix {dialect.name}",
        protocol=protocol,
        acquisitions=sources[0],
        noise_sources=sources,
        placements={
            number: placement(last.headers[row])
            for number, row in first_of_each_slice(sources[0].table).items()
        },
        warnings=tuple(warnings),
    )


def twix_noise(path: Path) -> list[Acquisitions]:
    """The acquisitions of every measurement, to take noise scans from."""
    dialect, measurements, _ = _read_measurements(path)
    return [_acquisitions(path, dialect, blocks) for blocks in measurements]


def _read_measurements(path: Path) -> tuple[Dialect, list[Blocks], list[str]]:
    """Last first."""
    with open_bytes(path) as file:
        dialect = VB if is_twix_vb(file.read(64)) else VD
        *earlier, last = measurement_spans(file, dialect)
        measurements, warnings = [read_blocks(file, dialect, *last)], []
        for number, span in reversed(list(enumerate(earlier, 1))):
            try:
                measurements.append(read_blocks(file, dialect, *span))
            except InputError:
                warnings.append(f"Measurement {number}, before the scan, is damaged and ignored.")
    return dialect, measurements, warnings


def _acquisitions(path: Path, dialect: Dialect, blocks: Blocks) -> Acquisitions:
    headers, text = blocks.headers, Header(blocks.text)

    def flagged(*names: str) -> np.ndarray:
        return headers["EvalInfoMask"] & np.uint64(flag_mask(*names)) != 0

    table = np.zeros(len(headers), ACQUISITION)
    for ours, theirs in _HEADER_FIELDS.items():
        table[ours] = headers[theirs]
    for ours, theirs in _COUNTERS.items():
        table[ours] = headers["Counter"][theirs]
    table["offset"] = blocks.offsets
    table["discard_before"] = headers["CutOff"]["Pre"]
    table["discard_after"] = headers["CutOff"]["Post"]
    table["noise"] = flagged("NOISEADJSCAN")
    calibration_only = flagged("PATREFSCAN") & ~flagged("PATREFANDIMASCAN")
    table["imaging"] = ~flagged(*_NOT_IMAGING) & ~calibration_only
    table["calibration"] = ~flagged(*_NOT_IMAGING) & calibration_only
    for number, name in enumerate(_NAVIGATORS, 1):
        table["navigator"][flagged(name) & ~flagged("RETRO_DUMMYSCAN")] = number
    table["reversed"] = flagged("REFLECT")
    usual_dwell = _XA_NOISE_DWELL_US if text.is_xa else _NOISE_READOUT_US / table["samples"]
    noise_dwell = _ADJUSTMENT_DWELL_US.get(text.text("tProtocolName"), usual_dwell)
    table["dwell_us"] = np.where(table["noise"], noise_dwell, text.dwell_us)
    return Acquisitions(path=path, table=table, coil_header_bytes=dialect.coil_header_bytes)
