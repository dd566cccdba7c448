"""Radial scans: image quality, speed against bare finufft and BART, and a real size.

    python benchmarks/radial.py FOLDER [--parts quality speed bart real_size] [--seeds 101 102]

Simulated scans are kept in FOLDER. `bart` needs the program of that name.
"""

import argparse
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import finufft
import numpy as np
from bart_files import write_cfl
from speed import best_of, whole_process
from threadpoolctl import threadpool_limits

import emore
from emore.analysis.metrics.truth import delayed, gating_accuracy, trigger_delay
from emore.engine.regularisers.variation import penalties_for
from emore.phantom.oracle import oracle_scan
from emore.workflows.memory import estimate_memory

MOTIONS = (0.0, 0.2, 0.4)


def small(seed: int, **changes: Any) -> emore.Phantom:
    values = {"shape": (28, 28, 28), "readouts": 14_000, "gradient_delay": 1.0, **changes}
    return emore.simulate(emore.PhantomSpec.preset("radial", seed=seed, **values))


def psnr(scan: emore.Scan | emore.Prepared, method: str, truth: emore.Truth) -> float:
    # Only EMORe's image depends on the proxy.
    params = emore.Params(proxy=method == "emore")
    result = emore.reconstruct(scan, params, method, device="cpu", threads=1)
    return emore.score(result, method, truth, ssim=False).psnr


def subject(case: tuple[float, int]) -> list[float]:
    """CS's PSNR, EMORe's lead, EMORe+'s over the oracle, gating's accuracy, the delay's cost."""
    motion, seed = case
    with threadpool_limits(1):
        phantom = small(seed, motion=motion)
        prepared, truth = emore.prepare_scan(phantom.scan), phantom.truth
        cs, paper, plus = (psnr(prepared, name, truth) for name in ("cs", "emore", "emore-plus"))
        oracle, cost = psnr(oracle_scan(phantom), "cs", truth), np.nan
        if not motion:
            cost = psnr(small(seed, motion=0, gradient_delay=0).scan, "cs", truth) - cs
    row = [cs, paper - cs, plus - oracle, 100 * gating_accuracy(prepared.gating, truth)[1], cost]
    print(case, np.round(row, 2), file=sys.stderr)
    return row


def quality(options: argparse.Namespace) -> None:
    with ProcessPoolExecutor() as pool:
        rows = np.array(list(pool.map(subject, product(MOTIONS, options.seeds))))
    print("| Motion | CS, dB | EMORe − CS | EMORe+ − oracle | Gating, % | A delay costs |")
    for motion, own in zip(MOTIONS, rows.reshape(len(MOTIONS), -1, 5), strict=True):
        worst = [*own.min(axis=0)[:4], own[:, 4].max()]
        cells = (f"{a:.1f} ({b:.1f})" for a, b in zip(own.mean(axis=0), worst, strict=True))
        print(f"| {motion:.0%} | {' | '.join(cells)} |".replace("nan (nan)", "–"))


def finufft_pair(scan: emore.Scan) -> float:
    """Seconds for a forward and an adjoint transform of 80 bins of 8 coils, to 1e-3."""
    rows = np.random.default_rng(0).permutation(scan.count)[: scan.count // 80]
    points = np.ascontiguousarray(2 * np.pi * scan.trajectory[rows].reshape(-1, 3).T)
    forward, adjoint = (
        finufft.Plan(kind, scan.shape, 8, 1e-3, dtype="complex64", upsampfac=1.25)
        for kind in (2, 1)
    )
    forward.setpts(*points)
    adjoint.setpts(*points)
    images = np.ones((8, *scan.shape), np.complex64)
    return 80 * best_of(10, lambda: adjoint.execute(forward.execute(images)))


def speed(options: argparse.Namespace) -> None:
    path, output = options.folder / "radial.h5", options.folder / "result.h5"
    if not path.exists():
        phantom = emore.simulate(emore.PhantomSpec.preset("radial", seed=101))
        emore.write_scan(path, phantom.scan, phantom.truth)
    seconds, peak = whole_process(path, output, ["emore"])
    pair, result = finufft_pair(emore.read_scan(path)), emore.read_result(output)
    print(f"EMORe: {seconds:.0f} s = {seconds / pair:.0f} pairs of {pair:.1f} s; {peak:.1f} GB")
    print(emore.score(result, "emore", emore.read_truth(path), ssim=False))


def bart(options: argparse.Namespace) -> None:
    """BART gets our corrected and compressed spokes, maps, bins and first image."""
    folder, phantom = options.folder, small(101, motion=0, shape=(24, 24, 24), readouts=8000)
    emore.write_scan(folder / "small.h5", phantom.scan, overwrite=True)
    prepared = emore.prepare_scan(phantom.scan)
    states, phases, *shape = prepared.image_shape
    bins = prepared.gating.assignment(prepared.rows).argmax(axis=1)
    samples, most, coils = len(prepared.data), np.bincount(bins).max(), prepared.data.shape[2]
    points = np.zeros((states * phases, most, samples, 3))
    data = np.zeros((states * phases, coils, most, samples), complex)
    for index in range(states * phases):
        own = np.flatnonzero(bins == index)
        points[index, : len(own)] = prepared.spokes.points[:, own].swapaxes(0, 1) * shape
        # In the scale of BART's transform, which does not allow for oversampling.
        data[index, :, : len(own)] = prepared.data[:, own].T * np.sqrt(2)
    over_bins = (*[1] * 6, phases, states)
    write_cfl(folder / "points", points, (3, samples, most, 1, *over_bins))
    write_cfl(folder / "spokes", data, (1, samples, most, coils, *over_bins))
    write_cfl(folder / "maps", prepared.maps.T, (*shape, coils))
    start = np.broadcast_to(prepared.average.T, (states * phases, *shape[::-1]))
    write_cfl(folder / "start", start, (*shape, 1, *over_bins))
    acquired = data.any(axis=1)
    # The square root of a ramp, which converges faster than no weights.
    ramp = np.sqrt(np.linalg.norm(points, axis=-1).clip(0.5) / (shape[0] / 2))
    write_cfl(folder / "plain", acquired, (1, samples, most, 1, *over_bins))
    write_cfl(folder / "ramp", acquired * ramp, (1, samples, most, 1, *over_bins))
    write_cfl(folder / "steep", acquired * ramp**2, (1, samples, most, 1, *over_bins))
    truth = delayed(phantom.truth.image, trigger_delay(prepared.gating, phantom.truth))

    def pics(weights: str, penalty: float, iterations: int) -> tuple[float, float]:
        flags = zip((2048, 1024, 1, 2, 4), penalties_for(emore.Params(), prepared), strict=True)
        terms = [word for axis, weight in flags for word in ("-R", f"T:{axis}:0:{weight}")]
        words = ["-w", 1, "-i", iterations, "-C", 5, "-u", penalty, "-p", weights, "-W", "start"]
        command = ["bart", "pics", "-d0", *map(str, words), *terms, "-t", "points"]
        began = time.perf_counter()
        subprocess.run([*command, "spokes", "maps", "image"], cwd=folder, check=True)
        seconds = time.perf_counter() - began
        image = np.fromfile(folder / "image.cfl", np.complex64).reshape(-1, *shape[::-1])
        image = np.reshape([prepared.finished(volume.T) for volume in image], truth.shape)
        errors = np.abs(image) * prepared.gain - truth
        reached = float(10 * np.log10(truth.max() ** 2 / np.mean(errors**2)))
        print(
            f"BART, {weights}, penalty {penalty}, {iterations}: {reached:.2f} dB in {seconds:.0f} s"
        )
        return reached, seconds

    tried = {
        setting: pics(*setting, 15)
        for setting in (("plain", 0.02), ("ramp", 0.02), ("steep", 0.02), ("steep", 0.005))
    }
    pics(*max(tried, key=lambda setting: tried[setting][0]), 60)
    # BART's weights lower its data term, which is a change of λ that we make directly.
    for steps, lambda_c in product((20, 40), (0.1, 0.5)):
        flags = ["--no-proxy", "--initial-iterations", str(steps), "--max-iterations", "0"]
        flags += ["--lambda-c", str(lambda_c)]
        seconds, _ = whole_process(folder / "small.h5", folder / "result.h5", ["cs"], *flags)
        scores = emore.score(
            emore.read_result(folder / "result.h5"), "cs", phantom.truth, ssim=False
        )
        print(f"Ours, λ_c {lambda_c}, {steps} steps: {scores.psnr:.2f} dB in {seconds:.1f} s")


def real_size(options: argparse.Namespace) -> None:
    """Only the size matters here, so a coarser scan's spokes are lengthened with noise."""
    path, output = options.folder / "real-size.h5", options.folder / "result.h5"
    if not path.exists():
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_real_size, path).result()
    scan, began = emore.read_scan(path), time.perf_counter()
    prepared = emore.prepare_scan(scan)
    print(f"Prepared in {time.perf_counter() - began:.0f} s: {prepared.corrections}")
    with emore.Run(prepared, emore.Params(preview=True), "emore", device="cpu") as run:
        for tau in (3, 3, 3, 3, 4):
            run.retune(run.params.updated(tau=tau))
            began = time.perf_counter()
            next(progress for progress in run if progress.stage == "iteration")
            seconds = time.perf_counter() - began
            print(f"Preview, τ = {tau}: {seconds:.1f} s;", run.result(False)["emore"].history[-1])
    with emore.Run(prepared, methods="emore", device="cpu") as run:
        next(p for p in run if p.iteration == 2 and p.stage in ("iteration", "finished"))
    run.result().save(output, overwrite=True)
    print(*run.result()["emore"].history, sep="\n")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    estimate = estimate_memory(scan, emore.Params(), ["emore"])
    print(f"Peak {peak / 1e9:.1f} GB, estimated {estimate / 1e9:.1f}")


def write_real_size(path: Path) -> None:
    changes = {"readouts": 45_000, "coils": 20, "coverage": 0.65}
    phantom = small(101, tr=0.0025, **changes)
    noise = np.random.default_rng(0).standard_normal((45_000, 20, 224, 2), np.float32)
    readouts = noise.view(np.complex64)[..., 0] * np.float32(phantom.truth.sigma / np.sqrt(2))
    readouts[..., 84:140] = phantom.scan.readouts
    fields = {"trajectory": emore.phyllotaxis(4500, 10, 224), "matrix": (112, 112, 112)}
    emore.write_scan(path, replace(phantom.scan, readouts=readouts, **fields))


def main() -> None:
    parts = {part.__name__: part for part in (speed, real_size, bart, quality)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104, 105])
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
