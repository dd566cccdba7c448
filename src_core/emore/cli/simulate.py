"""`emore simulate`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import Overwrite
from emore.errors import InputError
from emore.phantom.spec import PRESETS

if TYPE_CHECKING:
    from emore.phantom.truth import Phantom


class ScanFormat(StrEnum):
    """What a scan can be written as."""

    EMORE = "emore"
    ISMRMRD = "ismrmrd"
    MAT = "mat"
    MAT7 = "mat7"


_BY_SUFFIX = {".mat": ScanFormat.MAT, ".mrd": ScanFormat.ISMRMRD, ".ismrmrd": ScanFormat.ISMRMRD}


def _option(help_text: str) -> Any:
    return typer.Option(help=help_text)


def command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="SCAN.h5")],
    preset: Annotated[str, _option(", ".join(PRESETS))] = "demo",
    motion: Annotated[
        float | None, _option("Share of bulk motion, 0 to 0.7.  [default: 0.2]")
    ] = None,
    seed: Annotated[int | None, _option("Chooses subject, motion and noise.  [default: 0]")] = None,
    shape: Annotated[tuple[int, int, int] | None, _option("Matrix along x, y and z.")] = None,
    coils: Annotated[int | None, _option("Receive coils.")] = None,
    readouts: Annotated[int | None, _option("Readouts, self-gating lines included.")] = None,
    tr: Annotated[float | None, _option("Repetition time in seconds.")] = None,
    heart_rate: Annotated[float | None, _option("Beats per minute.")] = None,
    snr_db: Annotated[float | None, _option("Signal-to-noise ratio.  [default: 30]")] = None,
    exact_states: Annotated[
        bool, typer.Option("--exact-states", help="Exactly 80 motion states, as in the paper.")
    ] = False,
    anatomy: Annotated[Path | None, _option("A NIfTI cine in place of the drawn body.")] = None,
    breathing: Annotated[Path | None, _option("CSV of time and amplitude.")] = None,
    beats: Annotated[Path | None, _option("CSV of beat times.")] = None,
    coughs: Annotated[int | None, _option("Number of half-second coughs.")] = None,
    deep_breaths: Annotated[int | None, _option("Number of deep breaths.")] = None,
    drift_mm: Annotated[float | None, _option("Slow slide over the whole scan.")] = None,
    shift: Annotated[float | None, _option("Share of the scan after one lasting shift.")] = None,
    spikes: Annotated[float | None, _option("Share of readouts hit by a spike.")] = None,
    noise_correlation: Annotated[float | None, _option("Between neighbouring coils.")] = None,
    oversampling: Annotated[int | None, _option("Of the readout, 1 or 2.")] = None,
    asymmetric_echo: Annotated[float | None, _option("Unmeasured share of each readout.")] = None,
    partial_fourier: Annotated[float | None, _option("Unmeasured share of ky.")] = None,
    file_format: Annotated[
        ScanFormat | None,
        typer.Option("--format", help="Only emore holds the truth.  [default: by the extension]"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a scan of a 5D phantom."""
    given = dict(locals())
    from emore.cli.driving import progress_bar
    from emore.io.atomic import check_destination
    from emore.phantom.simulate import simulate

    if preset not in PRESETS:
        raise InputError(f"There is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")
    changes = {name: given[name] for name in vars(PRESETS[preset]) if given.get(name) is not None}
    spec = replace(PRESETS[preset], **changes)
    check_destination(output, overwrite=overwrite)
    with progress_bar("Simulating") as report:
        phantom = simulate(spec, report)
    chosen = file_format or _BY_SUFFIX.get(output.suffix.lower(), ScanFormat.EMORE)
    _write(phantom, output, chosen, overwrite)


def _write(phantom: "Phantom", path: Path, file_format: ScanFormat, overwrite: bool) -> None:
    if file_format is ScanFormat.EMORE:
        from emore.io.scan_file import write_scan

        write_scan(path, phantom.scan, phantom.truth, overwrite=overwrite)
    elif file_format is ScanFormat.ISMRMRD:
        from emore.io.mrd.write import write_ismrmrd

        write_ismrmrd(path, phantom.scan, overwrite=overwrite)
    else:
        from emore.io.mat.write import write_mat_scan

        if file_format is ScanFormat.MAT7:
            write_mat_scan(path, phantom.scan, version="7", overwrite=overwrite)
        else:
            write_mat_scan(path, phantom.scan, overwrite=overwrite)
