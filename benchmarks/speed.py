"""Time and memory on the CPU, against bare FFTs measured in the same run.

    python benchmarks/speed.py FOLDER [--parts demo paper invivo auto_tune limits steps threads]

Simulated scans are kept in FOLDER.
"""

import argparse
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.fft
from threadpoolctl import threadpool_limits

import emore
from emore.analysis.metrics.truth import score
from emore.io.scan_file import read_truth, write_scan
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.utils.threads import available_threads, map_threads
from emore.workflows.memory import estimate_memory
from emore.workflows.steps import prepare_scan

THREADS = available_threads()
EMORE = [sys.executable, "-m", "emore"]
SPECS = {
    **PRESETS,
    # Only its size matters here, so it is simulated on its own grid.
    "invivo": replace(PRESETS["invivo"], fineness=1),
    "demo×10": replace(PRESETS["demo"], shape=(138, 120, 104), fineness=1, motion=0),
    "demo, readouts×2": replace(PRESETS["demo"], readouts=80_000, fineness=1),
    "demo, readouts×4": replace(PRESETS["demo"], readouts=160_000, fineness=1),
}


def scan_file(folder: Path, name: str) -> Path:
    path = folder / f"{name}.h5"
    if not path.exists():
        phantom = simulate(replace(SPECS[name], seed=101))
        write_scan(path, phantom.scan, phantom.truth)
    return path


def best_of(count: int, work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(count):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def transform_pair(shape: tuple[int, ...]) -> float:
    """Seconds for scipy's forward and inverse 2D FFT of 80 × 8 volumes, a bin at a time."""
    volumes = np.ones((8, *shape), np.complex64)
    return 80 * best_of(
        8, lambda: scipy.fft.ifft2(scipy.fft.fft2(volumes, workers=THREADS), workers=THREADS)
    )


def step_times(prepared: object, threads: int) -> tuple[float, float]:
    """Median seconds of a solver step and of a whole E-step, once weights have gone soft."""
    params = emore.Params(initial_iterations=4, inner_iterations=1, max_iterations=3, tolerance=0)
    run = emore.Run(prepared, params.updated(proxy=False), "emore", device="cpu", threads=threads)
    seconds = [best_of(1, lambda: next(run)) for _ in range(11)]
    run.close()
    # The steps that end an iteration also measure its change, which is counted with them.
    return float(np.median(seconds[6::2])), float(np.median(seconds[5::2]))


def steps(folder: Path) -> None:
    print("| Scan | FFT pair, s | Step, s | Step ÷ pair | E-step ÷ step |")
    for name in ("demo", "demo, readouts×2", "demo, readouts×4", "paper", "invivo", "demo×10"):
        prepared = prepare_scan(emore.read_scan(scan_file(folder, name)), emore.Params())
        pair, (step, e_step) = transform_pair(prepared.average.shape), step_times(prepared, THREADS)
        print(f"| {name} | {pair:.2f} | {step:.2f} | {step / pair:.2f} | {e_step / step:.2f} |")


def threads(folder: Path) -> None:
    prepared = prepare_scan(emore.read_scan(scan_file(folder, "paper")), emore.Params())
    matrix, products = np.ones((3000, 3000), np.float32), []
    for count in (1, THREADS):
        with threadpool_limits(count):
            products.append(best_of(3, lambda: matrix @ matrix))
    ours = step_times(prepared, 1)[0] / step_times(prepared, THREADS)[0]
    print(f"{THREADS} threads: step {ours:.2f}×, matrix product {products[0] / products[1]:.2f}×")


def whole_process(scan: Path, output: Path, methods: list[str], *flags: str) -> tuple[float, float]:
    """Seconds and peak GB of `emore recon`. The peak is at least this process's own size."""
    chosen = [word for method in methods for word in ("--method", method)]
    began = time.perf_counter()
    process = subprocess.Popen(
        [*EMORE, "recon", scan, "-o", output, "--overwrite", "--device", "cpu", *chosen, *flags],
        stderr=subprocess.DEVNULL,
    )
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9


def file_to_file(folder: Path, name: str, methods: list[str], *flags: str) -> None:
    scan, output = scan_file(folder, name), folder / "result.h5"
    seconds, peak = whole_process(scan, output, methods, *flags)
    estimate = estimate_memory(emore.read_scan(scan), emore.Params(), methods)
    pair, result = transform_pair(SPECS[name].shape), emore.read_result(output)
    scores = score(result, methods[0], read_truth(scan), ssim=False)
    print(
        f"{name} {methods} {flags}: {seconds:.0f} s = {seconds / pair:.1f} pairs of {pair:.2f} s; "
        f"peak {peak:.2f} GB, estimated {estimate / 1e9:.2f} GB; "
        f"iterations {[len(result[method].history) - 1 for method in methods]}; "
        f"{result[methods[0]].history[-1].rejected:.0%} rejected; "
        f"{scores.psnr:.2f} dB, {scores.heart_psnr:.2f} in the heart",
        flush=True,
    )


def against_tuned_cs(folder: Path, name: str) -> None:
    """EMORe and EMORe+ with their defaults, and CS with the λ that auto-tune finds for it."""
    file_to_file(folder, name, ["emore"])
    file_to_file(folder, name, ["emore-plus"])
    file_to_file(folder, name, ["cs"], "--auto-tune")


def demo(folder: Path) -> None:
    file_to_file(folder, "demo", ["emore", "cs"])


def paper(folder: Path) -> None:
    against_tuned_cs(folder, "paper")


def invivo(folder: Path) -> None:
    against_tuned_cs(folder, "invivo")


def auto_tune(folder: Path) -> None:
    file_to_file(folder, "paper", ["emore"], "--auto-tune")


def limits(folder: Path) -> None:
    """A solver step against the least time that its traffic or its arithmetic could take."""
    arrays = np.ones((2, THREADS, 2**27 // THREADS), np.float32)
    # In place, as the solver works: two arrays are read and one is written back.
    add = best_of(
        5, lambda: map_threads(lambda a: np.add(*a, out=a[0]), arrays.swapaxes(0, 1), THREADS)
    )
    bandwidth, matrix = 1.5 * arrays.nbytes / add, np.ones((3000, 3000), np.float32)
    peak = 2 * 3000**3 / best_of(5, lambda: matrix @ matrix)
    prepared = prepare_scan(emore.read_scan(scan_file(folder, "paper")), emore.Params())
    *_, ny, nz = prepared.image_shape
    values = np.prod(prepared.image_shape, dtype=float)
    # Per voxel and bin, read and written: descend 36 + 16, TV ascend 28 + 20, encode 8, adjoint 16.
    traffic = 124 * values + 4 * prepared.data.nbytes
    # Along z whole and along y for a seventh, there and back: n / 4 multiply-adds on 16 floats.
    flops = 2 * (nz + ny / 7) / 4 * 32 * values
    step, least = step_times(prepared, THREADS)[0], max(traffic / bandwidth, flops / peak)
    print(
        f"{bandwidth / 1e9:.0f} GB/s and {peak / 1e9:.0f} GFLOP/s. A step moves "
        f"{traffic / 1e9:.1f} GB and does {flops / 1e9:.0f} GFLOP in {step:.2f} s: "
        f"{least / step:.0%} of the limit"
    )


def converge(folder: Path) -> None:
    path = scan_file(folder, "small")
    scan, truth = emore.read_scan(path), read_truth(path)
    for method in ("emore", "cs"):
        usual = emore.reconstruct(scan, methods=method, device="cpu")
        count = usual[method].history[-1].number
        longer = emore.reconstruct(
            scan, emore.Params(max_iterations=5 * count, tolerance=0), method, device="cpu"
        )
        first, second = (
            score(result, method, truth, ssim=False).psnr for result in (usual, longer)
        )
        print(f"{method}: {first:.2f} dB after {count} iterations, {second:.2f} after {5 * count}")


def help_time(_: Path) -> None:
    seconds = best_of(3, lambda: subprocess.run([*EMORE, "--help"], capture_output=True))
    print(f"emore --help: {seconds:.2f} s")


def main() -> None:
    every = (demo, paper, invivo, auto_tune, limits, steps, threads, converge, help_time)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        parts[name](options.folder)


if __name__ == "__main__":
    main()
