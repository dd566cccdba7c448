"""BART's .cfl and .hdr pairs, for the benchmarks that compare with it."""

from pathlib import Path

import numpy as np


def write_cfl(stem: Path, array: np.ndarray, dimensions: tuple[int, ...]) -> None:
    """Write `array`, whose last axis is the first of BART's `dimensions`."""
    stem.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, dimensions))}\n")
    array.astype(np.complex64).tofile(stem.with_suffix(".cfl"))
