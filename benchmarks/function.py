"""How well the left ventricle is measured, on phantoms and on cardiologists' contours.

    python benchmarks/function.py [--data FOLDER] [--seeds 101 102] [--methods emore cs]

FOLDER holds the public data that docs/phantom.md lists.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from threadpoolctl import threadpool_limits

import emore

CLICK_ERROR_MM = 4.0


def figures(volumes: np.ndarray) -> np.ndarray:
    """EDV in ml and EF in % at end-expiration, and the change of SV with breathing in %."""
    strokes = np.ptp(volumes, axis=1)
    full = volumes[0].max()
    return np.array([full, 100 * strokes[0] / full, 100 * (strokes[-1] / strokes[0] - 1)])


def subject(seed: int, methods: list[str]) -> np.ndarray:
    """Per method the errors of `figures`, and by how much a wrong click changes the fraction."""
    spec = emore.PhantomSpec.preset("demo", seed=seed, motion=0.2, stroke_variation=0.1)
    phantom = emore.simulate(spec)
    truth = phantom.truth
    with threadpool_limits(1):
        result = emore.reconstruct(phantom.scan, methods=methods, device="cpu", threads=1)
    true, rows = figures(truth.ventricle_ml), []
    slips = np.random.default_rng(seed).normal(size=(2, 3))
    slips *= CLICK_ERROR_MM / np.linalg.norm(slips, axis=1, keepdims=True) / truth.geometry.voxel_mm
    for method, ventricle in emore.measure_function(
        result, truth.apex, truth.mitral
    ).ventricles.items():
        found = figures(ventricle.volumes())
        expired = replace(result[method], image=result[method].image[:1])
        alone = replace(result, reconstructions={method: expired})
        fractions = [
            emore.measure_function(alone, *marks).ventricles[method].function()[0].ef_percent
            for marks in (
                (truth.apex + slips[0], truth.mitral),
                (truth.apex, truth.mitral + slips[1]),
            )
        ]
        errors = found - true
        rows.append([100 * errors[0] / true[0], *errors[1:], np.abs(fractions - found[1]).max()])
    return np.array(rows)


def dice(data: Path) -> None:
    """From a random point in the inner half of each pool."""
    stored, random = np.load(data / "anatomy" / "labelled_short_axis.npz"), np.random.default_rng(1)
    patients, scores = stored["patient"], []
    for image, drawn in zip(stored["images"], stored["masks"] > 0, strict=True):
        depth = ndimage.distance_transform_edt(drawn)
        found = emore.segment_pool(image, random.choice(np.argwhere(depth >= depth.max() / 2)))
        scores.append(2 * (found & drawn).sum() / (found.sum() + drawn.sum()))
    tuned = np.isin(patients, np.unique(patients)[::2])
    for name, chosen in (("used for tuning", tuned), ("not used", ~tuned)):
        low, median, high = np.quantile(np.array(scores)[chosen], [0.25, 0.5, 0.75])
        print(
            f"Dice, {chosen.sum()} images of patients {name}: {median:.3f} ({low:.2f}–{high:.2f})"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="*", default=[101, 102, 103, 104, 105])
    parser.add_argument("--methods", nargs="+", default=["emore", "cs"])
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        subjects = pool.map(partial(subject, methods=options.methods), options.seeds)
        if options.data:
            dice(options.data)
        errors = np.array(list(subjects))
    if not options.seeds:
        return
    print("| Image | EDV, % | EF, points | Change of SV, points | EF after a 4 mm slip, points |")
    for method, own in zip(options.methods, errors.swapaxes(0, 1), strict=True):
        cells = (
            f"{column.mean():+.1f} ({column[np.abs(column).argmax()]:+.1f})" for column in own.T
        )
        print(f"| {method} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
