"""Memory and speed of reading a large ISMRMRD scan.

    python benchmarks/reading.py [--small] [--folder SCRATCH]

The full size is five minutes with 30 coils, and needs 4.5 GB of scratch space.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import ismrmrd
import numpy as np

from emore import Params, Scan, read_scan
from emore.io.mrd.write import write_ismrmrd
from emore.phantom.acquisition import line_order
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.preprocess.pipeline import prepare
from emore.utils.arrays import central

COILS = 30
ONE_AT_A_TIME = 1000


class Enlarged:
    """A small phantom's readouts, mixed into many coils and padded, with fresh noise."""

    def __init__(self, small: Scan, samples: int, sigma: float) -> None:
        self._small, self._sigma = small, sigma
        self._mixing = np.random.default_rng(100).normal(size=(COILS, small.coils))
        self.shape: tuple[int, ...] = (small.count, COILS, samples)

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        signal = self._mixing @ self._small.readouts[rows]
        size = (len(signal), COILS, 2 * self.shape[2])
        noise = np.random.default_rng(rows.start).standard_normal(size, np.float32)
        block = noise.view(np.complex64) * self._sigma
        block[:, :, central(self.shape[2], signal.shape[2])] += signal
        return block


def write_scan(path: Path, small: bool) -> None:
    """The `invivo` preset's matrix, coils and timing, without the cost of simulating it."""
    target = PRESETS["tiny" if small else "invivo"]
    phantom = simulate(
        replace(PRESETS["tiny"], readouts=target.readouts, tr=target.tr, oversampling=2, seed=100)
    )
    scan, (nx, ny, nz) = phantom.scan, target.shape
    ky, kz = line_order(target)
    readouts = Enlarged(scan, 2 * nx, phantom.truth.sigma)
    write_ismrmrd(path, replace(scan, readouts=readouts, ky=ky, kz=kz, phase_matrix=(ny, nz)))


def peak_bytes() -> int:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def measure_memory(path: Path) -> None:
    """Peak memory of reading and preparing, against the cropped and compressed readouts."""
    start = peak_bytes()
    prepared = prepare(read_scan(path), Params())
    peak, compressed = peak_bytes(), prepared.data.nbytes
    print(
        f"file {path.stat().st_size / 1e6:,.0f} MB, compressed readouts {compressed / 1e6:,.0f} MB"
    )
    print(f"peak {peak / 1e6:,.0f} MB, of which {start / 1e6:,.0f} MB before opening the file")
    print(f"growth / compressed size: {(peak - start) / compressed:.2f}")


def measure_speed(path: Path) -> None:
    """Processor time per readout, headers included, against the `ismrmrd` package's loop."""
    start = time.process_time()
    scan = read_scan(path)
    for _ in scan.blocks():
        pass
    bulk = (time.process_time() - start) / scan.count
    with ismrmrd.Dataset(path, mode="r") as dataset:
        start = time.process_time()
        for row in range(ONE_AT_A_TIME):
            dataset.read_acquisition(row)
        single = (time.process_time() - start) / ONE_AT_A_TIME
    print(f"per readout: {bulk * 1e6:.0f} us in bulk, {single * 1e6:.0f} us one at a time")
    print(f"one at a time / bulk: {single / bulk:.0f}")


def main() -> None:
    """Each step runs in a fresh process, so that its peak memory is its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick check that the script works")
    parser.add_argument("--folder", type=Path, help="where to put the scan meanwhile")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        path = Path(folder) / "scan.h5"
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            pool.apply(write_scan, (path, options.small))
            pool.apply(measure_memory, (path,))
            pool.apply(measure_speed, (path,))


if __name__ == "__main__":
    main()
