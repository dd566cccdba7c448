"""What motion correction and the low-rank regulariser give EMORe+, on an ordinary scanner.

python benchmarks/motion.py [--parts table poses findings] [--seeds 106 107]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from plain import PLAIN
from scipy import ndimage
from threadpoolctl import threadpool_limits

import emore
from emore.analysis.metrics.truth import delayed, trigger_delay
from emore.phantom.oracle import oracle_scan
from emore.phantom.timeline import Timeline

PLUS = "emore-plus"
TV = emore.Params(regulariser="tv", correct_motion=False)
# Changes to the still patient, and what each is compared with.
CASES: dict[str, tuple[dict[str, Any], str]] = {
    "still": ({}, "plain, still"),
    "half the scan": ({"readouts": 9000}, "plain, still"),
    "a quarter": ({"readouts": 4500}, "plain, still"),
    "six poses": ({"poses": 6}, "still"),
    "10 mm drift": ({"drift_mm": 10}, "still"),
    "60% motion": ({"motion": 0.6}, "oracle"),
    "70% motion": ({"motion": 0.7}, "oracle"),
}


def spec(preset: str, seed: int, **changes: Any) -> emore.PhantomSpec:
    changes = {"motion": 0, "seed": seed, **changes}
    return emore.PhantomSpec.preset(preset, ordinary_scanner=True, **changes)


def measured(
    phantom: emore.Phantom, params: emore.Params | None = None, oracle: bool = False
) -> np.ndarray:
    """PSNR of the volume and of the heart, the rejected share, and seconds."""
    scan, method = (oracle_scan(phantom), "cs") if oracle else (phantom.scan, PLUS)
    began = time.process_time()
    with threadpool_limits(1):
        result = emore.reconstruct(scan, params, method, device="cpu", threads=1)
    seconds = time.process_time() - began
    scores = emore.score(result, method, phantom.truth, ssim=False)
    return np.array([scores.psnr, scores.heart_psnr, result[method].history[-1].rejected, seconds])


def subject(seed: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Per case, its figures and those that it is compared with."""
    still = emore.simulate(spec("small", seed))
    known = {"plain, still": measured(still, PLAIN), "tv": measured(still, TV)}
    rows = {}
    for name, (changes, reference) in CASES.items():
        phantom = emore.simulate(spec("small", seed, **changes)) if changes else still
        known[name] = measured(phantom)
        known[name][3] /= known["tv"][3]
        other = measured(phantom, oracle=True) if reference == "oracle" else known[reference]
        rows[name] = known[name], other
    return rows


def table(options: argparse.Namespace) -> None:
    with ProcessPoolExecutor() as pool:
        subjects = list(pool.map(subject, options.seeds))
    print("| Case | PSNR, dB | Against | Volume, dB | Heart, dB | Rejected, % | Time ÷ TV's |")
    print("|---" * 7 + "|")
    for name, (_, reference) in CASES.items():
        own, other = np.swapaxes([rows[name] for rows in subjects], 0, 1)
        leads = (f"{lead.mean():+.1f} ({lead.min():+.1f})" for lead in (own - other).T[:2])
        cells = [
            name,
            f"{own[:, 0].mean():.1f}",
            reference,
            *leads,
            f"{100 * own[:, 2].mean():.0f}",
        ]
        print(f"| {' | '.join(cells)} | {own[:, 3].mean():.1f} |")


def pose_errors(seed: int) -> np.ndarray:
    restless = spec("demo", seed, poses=6)
    params = emore.Params(preview=True, initial_iterations=1, max_iterations=0)
    found = emore.reconstruct(emore.simulate(restless).scan, params, PLUS, threads=1)[
        PLUS
    ].corrected
    timeline = Timeline.of(restless)
    return found[:, 2:] - timeline.poses[np.searchsorted(timeline.times, found[:, :2].mean(axis=1))]


def poses(options: argparse.Namespace) -> None:
    with ProcessPoolExecutor() as pool:
        errors = np.abs(np.concatenate(list(pool.map(pose_errors, options.seeds))))
    print(f"{len(errors)} poses; errors along L, P and S in mm, and about them in degrees")
    print("mean", errors.mean(axis=0).round(2), "largest", errors.max(axis=0).round(2))


def images_of(seed: int, changes: dict[str, float]) -> dict[str, np.ndarray]:
    """The truth and each regulariser's magnitudes, all timed as the truth is."""
    phantom = emore.simulate(spec("demo", seed, **changes))
    images = {"truth": phantom.truth.image}
    prepared = emore.prepare_scan(phantom.scan)
    for name in ("tv", "low-rank"):
        params = emore.Params(regulariser=name)
        result = emore.reconstruct(prepared, params, PLUS, device="cpu", threads=1)
        delay = trigger_delay(result.gating_of(PLUS), phantom.truth)
        images[name] = delayed(np.abs(result[PLUS].image), -delay)
    return images


def findings(options: argparse.Namespace) -> None:
    """How much of each planted change comes through: its projection onto the true change."""
    planted = {"lesion_mm": 6.0, "akinetic_mm": 30.0, "stroke_variation": 0.1}
    variants = [{}, *({name: value} for name, value in planted.items())]
    with ProcessPoolExecutor() as pool:
        healthy, *others = pool.map(partial(images_of, options.seeds[0]), variants)
    for name, images in zip(planted, others, strict=True):
        change = {key: images[key] - healthy[key] for key in images}
        if name == "stroke_variation":
            # Only what differs between the respiratory states.
            change = {key: value - value.mean(axis=0) for key, value in change.items()}
        true = change.pop("truth")
        strength = np.abs(true).max(axis=(0, 1))
        near = ndimage.binary_dilation(strength > 0.2 * strength.max())
        shares = {
            key: np.vdot(value[..., near], true[..., near]) / np.sum(true[..., near] ** 2)
            for key, value in change.items()
        }
        print(name, ", ".join(f"{key} {share:.0%}" for key, share in shares.items()))


def main() -> None:
    parts = {part.__name__: part for part in (table, poses, findings)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--seeds", type=int, nargs="+", default=[106, 107, 108, 109, 110])
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
