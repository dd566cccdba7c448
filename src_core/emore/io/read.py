"""Reading a scan from any known file, which is recognised by its content."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from emore.data.overrides import Overrides
from emore.data.scan import Scan, file_checksum
from emore.io.failures import explaining_failures
from emore.io.formats import Format, identify
from emore.io.mat.contents import Kind, contents_of
from emore.io.overriding import tr_doubts, with_discards, with_header_overrides
from emore.io.raw.assemble import assemble_scan
from emore.io.raw.model import Acquisitions, Measurement
from emore.io.readers import READERS, load
from emore.io.suitability import NEEDED
from emore.io.trajectory_file import data_file, with_trajectory
from emore.utils.errors import InputError, about


def read_scan(
    path: str | PathLike[str],
    *,
    group: str | None = None,
    noise: str | PathLike[str] | None = None,
    sequence: str | PathLike[str] | None = None,
    trajectory: str | PathLike[str] | None = None,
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
        trajectory: A .npy, .mat or .cfl file with the spokes of a radial scan, as (readout, sample,
            axis) in any usual unit. It has one row for each readout of the chosen echo.
        still: Accept any scan, 2D too, to be reconstructed with `Params(still=True)`.
        overrides: Values in place of the file's: `tr_ms`; `matrix` (x, y, z); `discard`, the
            samples to drop at (start, end); the `set`, `echo` or `slice` to use, from 0; the
            `segments` per interleave of a spiral phyllotaxis whose trajectory is not stored; and
            `reverse`, "odd" or "even", for readouts that are backwards and not marked so.

    Raises:
        InputError: The file is unreadable, or not a scan of a kind that can be reconstructed.
    """
    path, given = Path(path), Overrides(**overrides)
    with about(path):
        parsed = parse_scan(path, group, tr_ms=given.tr_ms, still=still)
        return completed_scan(
            parsed, given, noise=noise, sequence=sequence, trajectory=trajectory, still=still
        )


@explaining_failures
def completed_scan(
    parsed: Scan | Measurement,
    overrides: Overrides,
    *,
    noise: str | PathLike[str] | None = None,
    sequence: str | PathLike[str] | None = None,
    trajectory: str | PathLike[str] | None = None,
    still: bool = False,
) -> Scan:
    """The second half of `read_scan`: what `parse_scan` found, with what the user adds.

    Args:
        parsed: From `parse_scan`.
        overrides: Values in place of the file's.
        noise, sequence, trajectory, still: As for `read_scan`.
    """
    recorded = overrides.given()
    if isinstance(parsed, Measurement):
        if sequence is not None:
            from emore.io.pulseq.apply import with_sequence

            parsed = with_sequence(parsed, Path(sequence))
            recorded["sequence"] = file_checksum(Path(sequence))
        if trajectory is not None:
            parsed = with_trajectory(parsed, Path(trajectory), overrides)
            recorded["trajectory"] = file_checksum(data_file(Path(trajectory)))
        sources = None if noise is None else _noise_sources(Path(noise))
        scan = assemble_scan(parsed, sources, overrides, still=still)
    else:
        for kind, file in (("noise", noise), ("sequence", sequence), ("trajectory", trajectory)):
            if file is not None:
                raise InputError(f"only ISMRMRD and twix scans take a {kind} file. Leave it out.")
        scan = with_header_overrides(parsed, overrides)
    scan = with_discards(scan, overrides.discard)
    doubts = () if still else tr_doubts(scan)
    return replace(scan, overrides=recorded, warnings=(*scan.warnings, *doubts))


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


@explaining_failures
def checked_kind(path: Path) -> Kind:
    """Like `kind_of`, but for any other file an `InputError` says what it is."""
    with about(path):
        reader = READERS[identify(path)]
        if reader.holds == "mat":
            return contents_of(load(reader.opener)(path))[0]
    return reader.holds


@explaining_failures
def parse_scan(
    path: Path, group: str | None = None, *, tr_ms: float | None = None, still: bool = False
) -> Scan | Measurement:
    """A scanner's measurement, which may yet be declined, or the scan of any other format.

    Args:
        path, group, still: As for `read_scan`.
        tr_ms: For a MAT file, in place of its own TR.
    """
    with about(path):
        found = identify(path)
        reader = READERS[found]
        if found is Format.ISMRMRD:
            return load(reader.opener)(path, group)
        if group is not None:
            raise InputError("only ISMRMRD files have groups to choose from. Leave the group out.")
        if reader.holds == "scan":
            return load(reader.opener)(path)
        if reader.holds == "mat":
            from emore.io.mat.scan import read_mat_scan

            file = load(reader.opener)(path)
            if "scan" in contents_of(file):
                return read_mat_scan(path, file, tr_ms=tr_ms, still=still)
        if found in (Format.NIFTI, Format.DICOM):
            raise InputError(f"this is a {found.value} image, not raw data. {NEEDED}")
        raise InputError("this is a result, not a scan. Open it in emore-view, or export it.")


def _noise_sources(path: Path) -> list[Acquisitions]:
    reader = READERS[identify(path)]
    if reader.noise is None:
        raise InputError(f"{path}: this is not a noise scan. Give an ISMRMRD or twix file.")
    return load(reader.noise)(path)
