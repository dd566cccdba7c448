"""Time for our CS, BART's `pics` and SigPy to reach a PSNR, on the same problem.

    python benchmarks/peers.py [--preset small]

All three get the same maps, bins, sample weights and time-averaged starting image. BART needs
the `bart` program, and SigPy `pip install sigpy`; whichever is missing is left out.
Solvers are compared by their iterations alone, and BART's whole process with `emore recon`.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from bart_files import write_cfl
from speed import whole_process

import emore
from emore.analysis.metrics.truth import delayed, trigger_delay
from emore.backends.device import Device
from emore.engine.regularisers.variation import penalties_for
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS
from emore.preprocess.prepared import Prepared
from emore.trajectories.cartesian.encoding import CartesianEncoding
from emore.utils.arrays import to_kspace
from emore.utils.threads import available_threads
from emore.workflows.steps import prepare_scan

Curve = Iterator[tuple[float, float]]


@dataclass
class Problem:
    """`means` is (respiratory, cardiac, x, y, z, coil) after the transform along x."""

    prepared: Prepared
    means: np.ndarray
    weights: np.ndarray
    penalties: tuple[float, ...]
    truth: np.ndarray

    @classmethod
    def of(cls, preset: str) -> "Problem":
        phantom = simulate(replace(PRESETS[preset], motion=0, seed=101))
        prepared = prepare_scan(phantom.scan, emore.Params())
        encoding, (states, phases, nx, ny, nz) = (
            CartesianEncoding(prepared, Device()),
            prepared.image_shape,
        )
        sampling = encoding.sample(prepared.gating.assignment(prepared.rows), 0.02)
        weights = np.zeros(states * phases * ny * nz, np.float32)
        means = np.zeros((nx, len(weights), prepared.data.shape[2]), np.complex64)
        weights[sampling.keys], means[:, sampling.keys] = (
            sampling.totals,
            encoding.collapse(sampling),
        )
        return cls(
            prepared,
            np.moveaxis(means.reshape(nx, states, phases, ny, nz, -1), 0, 2),
            weights.reshape(states, phases, 1, ny, nz, 1),
            penalties_for(emore.Params(), prepared),
            delayed(phantom.truth.image, trigger_delay(prepared.gating, phantom.truth)),
        )

    def start(self) -> np.ndarray:
        return np.broadcast_to(self.prepared.average, self.truth.shape).copy()

    def psnr(self, image: np.ndarray) -> float:
        error = np.abs(image) * self.prepared.gain - self.truth
        return float(10 * np.log10(self.truth.max() ** 2 / np.mean(error**2)))


def ours(problem: Problem) -> Curve:
    params = emore.Params(initial_iterations=60, max_iterations=0, proxy=False)
    emore.reconstruct(
        problem.prepared.survey.scan, params.updated(initial_iterations=1), "cs", device="cpu"
    )
    run, spent = emore.Run(problem.prepared, params, "cs", device="cpu"), 0.0
    for _ in range(60):
        began = time.perf_counter()
        next(run)
        spent += time.perf_counter() - began
        yield spent, problem.psnr(run.magnitude("cs") / problem.prepared.gain)


def write_bins(stem: Path, array: np.ndarray) -> None:
    """From (respiratory, cardiac, x, y, z, coil)."""
    dimensions = (*array.shape[2:], *[1] * 6, array.shape[1], array.shape[0])
    write_cfl(stem, array.transpose(0, 1, 5, 4, 3, 2), dimensions)


def bart(problem: Problem, folder: Path, iterations: int, penalty: float) -> tuple[float, float]:
    # BART halves the data term, and one flag per axis makes its TV anisotropic like ours.
    flags = zip((2048, 1024, 1, 2, 4), problem.penalties, strict=True)
    terms = [word for axis, weight in flags for word in ("-R", f"T:{axis}:0:{weight / 2}")]
    options = ["-w", 1, "-i", iterations, "-C", 5, "-u", penalty, "-p", "root", "-W", "start"]
    began = time.perf_counter()
    subprocess.run(
        ["bart", "pics", "-d0", *map(str, options), *terms, "kspace", "maps", "image"],
        cwd=folder,
        check=True,
        capture_output=True,
        env={**os.environ, "OMP_NUM_THREADS": str(available_threads())},
    )
    seconds = time.perf_counter() - began
    states, phases, *space = problem.truth.shape
    image = np.fromfile(folder / "image.cfl", np.complex64).reshape(states, phases, *space[::-1])
    return seconds, problem.psnr(image.transpose(0, 1, 4, 3, 2))


def tuned_bart(problem: Problem) -> Curve:
    """The best of three ADMM penalties at our λ, then a longer run with it."""
    with tempfile.TemporaryDirectory() as name:
        folder, root = Path(name), np.sqrt(problem.weights)
        write_bins(folder / "kspace", to_kspace(problem.means, (2,)))
        write_bins(folder / "root", np.broadcast_to(root, (*problem.truth.shape, 1)))
        write_bins(folder / "maps", problem.prepared.maps[None, None])
        write_bins(folder / "start", problem.start()[..., None])
        tried = {}
        for penalty in (0.002, 0.01, 0.05):
            tried[penalty] = bart(problem, folder, 50, penalty)
            print(f"  BART, penalty {penalty}: {tried[penalty][1]:.2f} dB")
        best = max(tried, key=lambda penalty: tried[penalty][1])
        start_and_files = bart(problem, folder, 1, best)[0]
        for seconds, psnr in (tried[best], bart(problem, folder, 100, best)):
            print(f"  BART's whole process: {psnr:.2f} dB in {seconds:.1f} s")
            yield seconds - start_and_files, psnr


def our_whole_process(problem: Problem) -> None:
    """From the raw scan, so with the gating and the coil maps that BART is given."""
    with tempfile.TemporaryDirectory() as name:
        scan, output = Path(name, "scan.h5"), Path(name, "result.h5")
        emore.write_scan(scan, problem.prepared.survey.scan)
        seconds, _ = whole_process(scan, output, ["cs"])
        image = emore.read_result(output)["cs"].image / problem.prepared.gain
    print(f"Our whole process: {problem.psnr(image):.2f} dB in {seconds:.1f} s")


def sigpy_curve(problem: Problem) -> Curve:
    """SigPy's primal-dual solver, with the step sizes that suit ours."""
    import sigpy as sp

    shape, root = problem.truth.shape, np.sqrt(problem.weights)
    sampled, total = (root > 0).astype(np.float32), sum(problem.penalties)
    spread = sp.linop.Multiply((*shape, 1), problem.prepared.maps) * sp.linop.Reshape(
        (*shape, 1), shape
    )
    encode = sp.linop.FFT(spread.oshape, axes=(3, 4)) * spread
    differences = [sp.linop.FiniteDifference(shape, axes=(axis,)) for axis in range(5)]
    operator = sp.linop.Vstack([sp.linop.Multiply(encode.oshape, sampled) * encode, *differences])

    class DataDual(sp.prox.Prox):
        def _prox(self, step: np.ndarray, dual: np.ndarray) -> np.ndarray:
            step = float(np.ravel(step)[0])
            return (dual - step * problem.means) * (
                2 * problem.weights / (2 * problem.weights + step)
            )

    terms = zip(differences, problem.penalties, strict=True)
    duals = [DataDual(encode.oshape), *(sp.prox.Conj(sp.prox.L1Reg(d.oshape, w)) for d, w in terms)]
    sizes = [problem.means.size, *[problem.truth.size] * 5]
    steps = np.repeat([0.2 / 3, *(0.8 / 12 * w / total for w in problem.penalties)], sizes)
    image, dual = problem.start(), np.zeros(operator.oshape, np.complex64)
    solver = sp.alg.PrimalDualHybridGradient(
        sp.prox.Stack(duals),
        sp.prox.NoOp(shape),
        operator,
        operator.H,
        image,
        dual,
        3.0,
        steps.astype(np.float32),
        max_iter=25,
    )
    spent = 0.0
    while not solver.done():
        began = time.perf_counter()
        solver.update()
        spent += time.perf_counter() - began
        yield spent, problem.psnr(image)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", default="small", choices=list(PRESETS))
    problem = Problem.of(parser.parse_args().preset)
    mine = list(ours(problem))
    print(
        f"Start {problem.psnr(problem.start()):.2f} dB; "
        f"ours {mine[-1][1]:.2f} dB in {mine[-1][0]:.2f} s"
    )
    our_whole_process(problem)
    peers = {"BART": tuned_bart} if shutil.which("bart") else {}
    peers |= {"SigPy": sigpy_curve} if importlib.util.find_spec("sigpy") else {}
    for name, curve in peers.items():
        points = list(curve(problem))
        for seconds, psnr in points if name == "BART" else points[4::5]:
            own = next((spent for spent, reached in mine if reached >= psnr), np.nan)
            print(
                f"{name}: {psnr:.2f} dB in {seconds:.1f} s; "
                f"ours in {own:.2f} s, {seconds / own:.0f}× sooner"
            )


if __name__ == "__main__":
    main()
