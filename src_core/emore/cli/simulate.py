"""`emore simulate`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emore.cli.options import Overwrite
from emore.phantom.spec import ORDINARY_SCANNER, PRESETS, TRAJECTORIES
from emore.utils.errors import InputError

if TYPE_CHECKING:
    from emore.data.scan import Scan
    from emore.data.truth import Truth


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
    trajectory: Annotated[str | None, _option(", ".join(TRAJECTORIES))] = None,
    coverage: Annotated[
        float | None, _option("A radial grid's share of the body's width.  [default: 0.75]")
    ] = None,
    gradient_delay: Annotated[float | None, _option("Of a radial scan, in samples.")] = None,
    coils: Annotated[int | None, _option("Receive coils.")] = None,
    readouts: Annotated[int | None, _option("Readouts, self-gating lines included.")] = None,
    tr: Annotated[float | None, _option("Repetition time in seconds.")] = None,
    heart_rate: Annotated[float | None, _option("Beats per minute.")] = None,
    snr_db: Annotated[float | None, _option("Signal-to-noise ratio.  [default: 30]")] = None,
    exact_states: Annotated[
        bool, typer.Option("--exact-states", help="Exactly 80 motion states, as in the paper.")
    ] = False,
    anatomy: Annotated[
        Path | None, _option("In place of the drawn body: a NIfTI cine, or an ungated film (.npz).")
    ] = None,
    breathing: Annotated[Path | None, _option("CSV of time and amplitude.")] = None,
    beats: Annotated[Path | None, _option("CSV of beat times.")] = None,
    coughs: Annotated[int | None, _option("Number of half-second coughs.")] = None,
    deep_breaths: Annotated[int | None, _option("Number of deep breaths.")] = None,
    drift_mm: Annotated[float | None, _option("Slow slide over the whole scan.")] = None,
    shift: Annotated[float | None, _option("Share of the scan after one lasting shift.")] = None,
    poses: Annotated[int | None, _option("Lasting poses of a restless patient.")] = None,
    pose_mm: Annotated[float | None, _option("Their largest shift.  [default: 12]")] = None,
    deformation_mm: Annotated[float | None, _option("Bending in any displaced pose.")] = None,
    lesion_mm: Annotated[float | None, _option("A bright spot in the septum.")] = None,
    akinetic_mm: Annotated[float | None, _option("A part of the wall that lies still.")] = None,
    stroke_variation: Annotated[float | None, _option("Stroke volume lost on inspiration.")] = None,
    spikes: Annotated[float | None, _option("Share of readouts hit by a spike.")] = None,
    noise_correlation: Annotated[float | None, _option("Between neighbouring coils.")] = None,
    oversampling: Annotated[int | None, _option("Of the readout, 1 or 2.")] = None,
    asymmetric_echo: Annotated[float | None, _option("Unmeasured share of each readout.")] = None,
    partial_fourier: Annotated[float | None, _option("Unmeasured share of ky.")] = None,
    ordinary_scanner: Annotated[
        bool,
        typer.Option(
            "--ordinary-scanner",
            help="Steady state, fading, drift, eddy currents, inflow and correlated noise "
            "without a noise scan, at their usual sizes. The flags below override them.",
        ),
    ] = False,
    steady_state: Annotated[float | None, _option("Excess signal at the start; try 2.")] = None,
    settling_seconds: Annotated[float | None, _option("Its time constant.  [default: 0.5]")] = None,
    fading: Annotated[float | None, _option("Share of its signal that blood loses.")] = None,
    inflow: Annotated[float | None, _option("Blood's variation from beat to beat.")] = None,
    phase_drift: Annotated[float | None, _option("Over the scan, in radians.")] = None,
    gain_drift: Annotated[float | None, _option("Share of the signal lost over the scan.")] = None,
    eddy_currents: Annotated[float | None, _option("Their peak phase, in radians.")] = None,
    interference: Annotated[float | None, _option("A tone at one frequency, in σ.")] = None,
    pilot_tone: Annotated[float | None, _option("A tone in the last sample, in σ.")] = None,
    receiver_filter: Annotated[
        bool, typer.Option("--receiver-filter", help="Attenuate the edges of the band.")
    ] = False,
    noise_scan: Annotated[
        bool | None, _option("Record a noise scan.  [default: if the noise is correlated]")
    ] = None,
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
    from emore.phantom.film import film, is_film
    from emore.phantom.simulate import simulate

    if preset not in PRESETS:
        raise InputError(f"There is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")
    changes = {name: given[name] for name in vars(PRESETS[preset]) if given.get(name) is not None}
    if ordinary_scanner:
        changes = {**ORDINARY_SCANNER, **changes}
    if is_film(anatomy):
        changes = {"motion": 0.0, "noise_scan": True, **changes}
    spec = replace(PRESETS[preset], **changes)
    # Half of the samples at least, since an asymmetric echo may be stored short.
    size = 4 * spec.readouts * spec.coils * spec.samples
    check_destination(output, overwrite=overwrite, simulation=True, size=size)
    with progress_bar("Simulating") as report:
        if is_film(anatomy):
            scan, truth = film(spec, report).scan, None
        else:
            phantom = simulate(spec, report)
            scan, truth = phantom.scan, phantom.truth
    chosen = file_format or _BY_SUFFIX.get(output.suffix.lower(), ScanFormat.EMORE)
    _write(scan, truth, output, chosen, overwrite)


def _write(
    scan: "Scan", truth: "Truth | None", path: Path, file_format: ScanFormat, overwrite: bool
) -> None:
    if file_format is ScanFormat.EMORE:
        from emore.io.scan_file import write_scan

        write_scan(path, scan, truth, overwrite=overwrite)
    elif file_format is ScanFormat.ISMRMRD:
        from emore.io.mrd.write import write_ismrmrd

        write_ismrmrd(path, scan, overwrite=overwrite)
    else:
        from emore.io.mat.write import write_mat_scan

        if file_format is ScanFormat.MAT7:
            write_mat_scan(path, scan, version="7", overwrite=overwrite)
        else:
            write_mat_scan(path, scan, overwrite=overwrite)
