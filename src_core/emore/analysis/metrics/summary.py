"""Metrics as rows of a table, and the truth that they may be measured against."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from emore.analysis.metrics.sharpness import Sharpness
from emore.analysis.metrics.truth import score
from emore.data.result import Result
from emore.data.scan import file_checksum
from emore.data.truth import Truth
from emore.io.scan_file import read_truth
from emore.utils.errors import InputError

HEADINGS: Mapping[str, str] = {
    "sharpness_per_pixel": "Sharpness per pixel",
    "sharpness_per_mm": "Sharpness per mm",
    "profiles": "Profiles",
    "failed_fits": "Failed fits",
    "used_fits": "Fits used",
    "psnr": "PSNR (dB)",
    "heart_psnr": "Heart PSNR (dB)",
    "ssim": "SSIM",
    "brier": "Brier score",
    "corrupt_rejected": "Corrupt readouts rejected",
    "clean_rejected": "Clean readouts rejected",
}


def sharpness_row(found: Sharpness) -> dict[str, Any]:
    """Keyed like `HEADINGS`."""
    return {
        "sharpness_per_pixel": found.per_pixel,
        "sharpness_per_mm": found.per_mm,
        "profiles": found.used.size,
        "failed_fits": found.failed,
        "used_fits": int(found.used.sum()),
    }


def truth_row(result: Result, method: str, truth: Truth) -> dict[str, Any]:
    """Keyed like `HEADINGS`."""
    return asdict(score(result, method, truth))


def truth_for(result: Result, scan_path: Path) -> Truth:
    """The truth in a simulated scan, unless `result` is known to be of another scan."""
    truth = read_truth(scan_path)
    if truth is None:
        raise InputError(f"{scan_path}: this scan holds no truth. Give one from `emore simulate`.")
    if result.scan_checksum and result.scan_checksum != file_checksum(scan_path):
        raise InputError(f"{scan_path}: the result is of another scan. Give the one it came from.")
    return truth
