"""Reading any known file, recognised by its content.

Each format's reader is imported when it is needed: some of their libraries are slow to load.
"""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from emore.errors import InputError, about
from emore.io.formats import Format, identify
from emore.io.mat.model import MatFile
from emore.io.mat.result import IMAGE_VARIABLES, read_mat_result
from emore.io.mat.v5 import MatV5
from emore.io.mat.v73 import MatV73
from emore.io.overriding import tr_doubts, with_discards, with_header_overrides
from emore.io.raw.assemble import assemble_scan
from emore.io.raw.model import Acquisitions, Measurement
from emore.io.suitability import NEEDED
from emore.overrides import SEQUENCE_KEY, Overrides
from emore.result import Result
from emore.scan import Scan, file_checksum

Kind = Literal["scan", "result"]

_MAT_READERS: dict[Format, type[MatV5 | MatV73]] = {Format.MAT_V5: MatV5, Format.MAT_V73: MatV73}


def read_scan(
    path: str | PathLike[str],
    *,
    group: str | None = None,
    noise: str | PathLike[str] | None = None,
    sequence: str | PathLike[str] | None = None,
    still: bool = False,
    **overrides: Any,
) -> Scan:
    """Open raw data: ISMRMRD, Siemens twix, the authors' MAT layout, or our own scan file.

    Samples are read when they are needed, so the file must stay in place.

    Args:
        path: The file, which is recognised by its content.
        group: The ISMRMRD group, where a file holds several scans.
        noise: An ISMRMRD or twix file whose noise scan replaces the scan's own.
        sequence: The Pulseq `.seq` file that the scan ran, for its lines, times and field of view.
        still: Accept any Cartesian scan, 2D too, to be reconstructed with `Params(still=True)`.
        overrides: Values in place of the file's: `tr_ms`; `matrix` (x, y, z); `discard`, the
            samples to drop at (start, end); the `set`, `echo` or `slice` to use, from 0; and
            `reverse`, "odd" or "even", for readouts that are backwards and not marked so.

    Raises:
        InputError: The file is unreadable, or not a scan of a kind that can be reconstructed.
    """
    path, given = Path(path), Overrides(**overrides)
    with about(path):
        parsed = parse_scan(path, group, tr_ms=given.tr_ms, still=still)
        return completed_scan(parsed, given, noise=noise, sequence=sequence, still=still)


def completed_scan(
    parsed: Scan | Measurement,
    overrides: Overrides,
    *,
    noise: str | PathLike[str] | None = None,
    sequence: str | PathLike[str] | None = None,
    still: bool = False,
) -> Scan:
    """The second half of `read_scan`: what `parse_scan` found, with what the user adds."""
    recorded = overrides.given()
    if isinstance(parsed, Measurement):
        if sequence is not None:
            from emore.io.pulseq.apply import with_sequence

            parsed = with_sequence(parsed, Path(sequence))
            recorded[SEQUENCE_KEY] = file_checksum(Path(sequence))
        sources = None if noise is None else _noise_sources(Path(noise))
        scan = assemble_scan(parsed, sources, overrides, still=still)
    elif noise is not None or sequence is not None:
        kind = "a noise file" if noise is not None else "a sequence file"
        raise InputError(f"only ISMRMRD and twix scans take {kind}. Leave it out.")
    else:
        scan = with_header_overrides(parsed, overrides)
    scan = with_discards(scan, overrides.discard)
    doubts = () if still else tr_doubts(scan)
    return replace(scan, overrides=recorded, warnings=(*scan.warnings, *doubts))


def read_result(path: str | PathLike[str]) -> Result:
    """Read reconstructed images: our own file, the authors' `x_em` and `x_cs`, NIfTI or DICOM."""
    from emore.io.result_file import read_result_file

    path = Path(path)
    with about(path):
        found = identify(path)
        if found is Format.RESULT:
            return read_result_file(path)
        if found is Format.NIFTI:
            from emore.io.images.nifti import read_nifti

            return read_nifti(path)
        if found is Format.DICOM:
            from emore.io.images.dicom import read_dicom

            return read_dicom(path)
        if found in _MAT_READERS:
            file = _MAT_READERS[found](path)
            if "result" in _contents(file):
                return read_mat_result(file)
        raise InputError("this is a scan, not a result. Reconstruct it first (emore recon).")


def read_identity(path: Path) -> Mapping[str, str]:
    """The patient's identifiers in a scan's header, by DICOM keyword."""
    parsed = parse_scan(path, still=True)
    return parsed.protocol.identity if isinstance(parsed, Measurement) else parsed.identity


def kind_of(path: str | PathLike[str]) -> Kind | None:
    """Which reader a file is meant for, judged from its header alone."""
    try:
        return checked_kind(Path(path))
    except InputError:
        return None


def checked_kind(path: Path) -> Kind:
    """Like `kind_of`, but for any other file an `InputError` says what it is."""
    with about(path):
        found = identify(path)
        if found in _MAT_READERS:
            return _contents(_MAT_READERS[found](path))[0]
    return "result" if found in (Format.RESULT, Format.NIFTI, Format.DICOM) else "scan"


def parse_scan(
    path: Path, group: str | None = None, *, tr_ms: float | None = None, still: bool = False
) -> Scan | Measurement:
    """A scanner's measurement, which may yet be declined, or the scan of any other format."""
    with about(path):
        found = identify(path)
        if found is Format.ISMRMRD:
            from emore.io.mrd.read import parse_ismrmrd

            return parse_ismrmrd(path, group)
        if group is not None:
            raise InputError("only ISMRMRD files have groups to choose from. Leave the group out.")
        if found is Format.TWIX:
            from emore.io.twix.read import parse_twix

            return parse_twix(path)
        if found is Format.SCAN:
            from emore.io.scan_file import read_scan_file

            return read_scan_file(path)
        if found in _MAT_READERS:
            from emore.io.mat.scan import read_mat_scan

            file = _MAT_READERS[found](path)
            if "scan" in _contents(file):
                return read_mat_scan(path, file, tr_ms=tr_ms, still=still)
        if found in (Format.NIFTI, Format.DICOM):
            raise InputError(f"this is a {found.value} image, not raw data. {NEEDED}")
        raise InputError("this is a result, not a scan. Open it in emore-view, or export it.")


def _contents(file: MatFile) -> list[Kind]:
    kinds: list[Kind] = ["scan"] if "kspc_ds" in file.variables else []
    if any(name in file.variables for name in IMAGE_VARIABLES.values()):
        kinds.append("result")
    if not kinds:
        raise InputError(
            "this MAT file holds neither a scan nor a result. Save kspc_ds, Lin, Par, sqzSize and "
            "param for a scan, or x_em or x_cs for a result."
        )
    return kinds


def _noise_sources(path: Path) -> list[Acquisitions]:
    from emore.io.mrd.read import ismrmrd_noise
    from emore.io.twix.read import twix_noise

    found = identify(path)
    if found not in (Format.ISMRMRD, Format.TWIX):
        raise InputError(f"{path}: this is not a noise scan. Give an ISMRMRD or twix file.")
    return ismrmrd_noise(path) if found is Format.ISMRMRD else twix_noise(path)
