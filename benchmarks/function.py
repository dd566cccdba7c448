"""How well the left ventricle is measured, on real patients and on phantoms.

    python benchmarks/function.py patients slices grids --data FOLDER
    python benchmarks/function.py phantoms speed [--seeds 101 102] [--methods emore cs]

FOLDER holds the public data that docs/phantom.md lists.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import emore
from emore.analysis.function.long_axis import proposed
from emore.analysis.function.segmentation import segment_ventricle
from emore.view.cine import Cine

# The Sunnybrook patients that scripts/train_networks.py leaves out.
HELD_OUT = ("HF-I-02", "HF-I-09", "HF-NI-04", "HF-NI-15", "HYP-03", "HYP-11", "N-03", "N-11")
GRIDS_MM = (1.2, 1.6, 2.0, 2.5, 3.0)
FAR_OFF_POINTS = 10


def show(*cells: object) -> None:
    """One row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def acdc(data: Path) -> Iterator[tuple[str, Cine, np.ndarray, np.ndarray]]:
    """Diagnosis, cine, clicks in the middle of the experts' end slices, and their EDV and ESV."""
    with np.load(data / "anatomy" / "acdc_check.npz") as stored:
        for patient in sorted({key.partition("/")[0] for key in stored}):
            masks, voxel_mm = stored[f"{patient}/masks"], stored[f"{patient}/voxel_mm"]
            # Only end-diastole and end-systole are at hand, and a cine needs more frames.
            beat = np.moveaxis(stored[f"{patient}/images"], -1, 0)[[0, 0, 1, 1]]
            cine = Cine(beat[None].astype(np.float32), emore.Geometry(tuple(voxel_mm)))
            ends = np.flatnonzero(masks[..., 0].any(axis=(0, 1)))[[-1, 0]]
            clicks = [(*ndimage.center_of_mass(masks[:, :, end, 0]), end) for end in ends]
            volumes = masks.sum(axis=(0, 1, 2)) * voxel_mm.prod() / 1000
            yield patient.partition("-")[2], cine, cine.position(clicks), volumes


def patients(options: argparse.Namespace) -> None:
    """The ACDC patients, with two clicks and with none."""
    groups: dict[str, list[tuple[float, float, bool]]] = {"Two clicks": [], "No click": []}
    for diagnosis, cine, clicks, (full, empty) in acdc(options.data):
        for marks, names in ((clicks, ("Two clicks", diagnosis)), (None, ("No click",))):
            try:
                (found,) = segment_ventricle(cine, marks).function()
            except emore.InputError:
                continue
            errors = found.ef_percent - 100 * (1 - empty / full), 100 * (found.edv_ml / full - 1)
            for name in names:
                groups.setdefault(name, []).append((*errors, bool(found.flag)))
    show("", "Measured", "EF, points", "EDV, %", "Flagged", "Far off", "Far off and not flagged")
    for name, rows in groups.items():
        fraction, volume, flagged = map(np.array, zip(*rows, strict=True))
        means = (f"{np.abs(one).mean():.1f} ({one.mean():+.1f})" for one in (fraction, volume))
        far_off = np.abs(fraction) > FAR_OFF_POINTS
        show(name, len(rows), *means, flagged.sum(), far_off.sum(), (far_off & ~flagged).sum())


def slices(options: argparse.Namespace) -> None:
    """Dice of single Sunnybrook images, from a random point in the inner half of each pool."""
    random, scores = np.random.default_rng(1), []
    for name in ("labelled_short_axis.npz", "labelled_short_axis_more.npz"):
        stored = np.load(options.data / "anatomy" / name)
        unseen = np.isin(stored["patient"], [f"SC-{patient}" for patient in HELD_OUT])
        for image, drawn in zip(stored["images"][unseen], stored["masks"][unseen], strict=True):
            depth = ndimage.distance_transform_edt(drawn)
            found = emore.segment_pool(image, random.choice(np.argwhere(depth >= depth.max() / 2)))
            scores.append(2 * (found & drawn).sum() / (found.sum() + drawn.sum()))
    low, median, high = np.quantile(scores, [0.25, 0.5, 0.75])
    print(f"Dice of {len(scores)} held-out images: {median:.3f} (quartiles {low:.2f}, {high:.2f})")


def regridded(cine: Cine, voxel_mm: float) -> Cine:
    """The first three frames, linearly interpolated to cubic voxels."""
    zooms = np.divide(cine.geometry.spacing, voxel_mm)
    frames = [
        ndimage.zoom(frame, zooms, order=1, mode="nearest", grid_mode=True)
        for frame in cine.magnitude[0, :3]
    ]
    geometry = cine.geometry.resampled(cine.magnitude.shape[2:], frames[0].shape)
    return Cine(np.array([np.resize(frames, (3, *frames[0].shape))]), geometry)


def grids(options: argparse.Namespace) -> None:
    """EDV of real hearts on several grids, from the marks that are proposed on their own."""
    show("Image", *(f"{size} mm" for size in GRIDS_MM), "Range, % of the mean")
    for name in ("whole_heart_007", "short_axis_cine"):
        cine = Cine.of(emore.read_result(options.data / "anatomy" / f"{name}.nii.gz"), "imported")
        axis = proposed(cine)
        # Into the middle of the end slices, which every grid holds.
        last = np.subtract(cine.magnitude.shape[2:], 1)
        marks = cine.position(np.clip(cine.index([axis.apex, axis.valve]), 0, last))
        volumes = [segment_ventricle(regridded(cine, mm), marks).volumes().max() for mm in GRIDS_MM]
        show(name, *np.round(volumes, 1), f"{100 * np.ptp(volumes) / np.mean(volumes):.1f}")


def figures(volumes: np.ndarray) -> np.ndarray:
    """EDV in ml and EF in % at end-expiration, and the change of SV with breathing in %."""
    strokes = np.ptp(volumes, axis=1)
    full = volumes[0].max()
    return np.array([full, 100 * strokes[0] / full, 100 * (strokes[-1] / strokes[0] - 1)])


def phantom_errors(seed: int, methods: list[str]) -> Iterator[list[float]]:
    """Per method the errors of `figures` without a click, and what careless clicks do to ESV."""
    spec = emore.PhantomSpec.preset("demo", seed=seed, motion=0.2, stroke_variation=0.1)
    phantom = emore.simulate(spec)
    result = emore.reconstruct(phantom.scan, methods=methods, device="cpu")
    true = figures(phantom.truth.ventricle_ml)
    for method, ventricle in emore.measure_function(result).ventricles.items():
        cine = Cine.of(result, method)
        clicks = cine.position([phantom.truth.apex, phantom.truth.mitral])
        clicks[:, 1] = cine.heart()[1]  # Both in the coronal slice that the viewer opens on.
        clicked = segment_ventricle(replace(cine, magnitude=cine.magnitude[:1]), clicks)
        change = 100 * (clicked.volumes().min() / ventricle.volumes()[0].min() - 1)
        errors = figures(ventricle.volumes()) - true
        yield [100 * errors[0] / true[0], *errors[1:], change, bool(ventricle.reasons())]


def phantoms(options: argparse.Namespace) -> None:
    """Reconstructed `demo` subjects. Cells give the mean error, and the worst in brackets."""
    errors = np.array([[*phantom_errors(seed, options.methods)] for seed in options.seeds])
    show("Image", "EDV, %", "EF", "Change of SV", "ESV after coronal clicks, %", "Flagged")
    for method, (*columns, flagged) in zip(options.methods, errors.transpose(1, 2, 0), strict=True):
        cells = (f"{one.mean():+.1f} ({one[np.abs(one).argmax()]:+.1f})" for one in columns)
        show(method, *cells, int(flagged.sum()))


def speed(options: argparse.Namespace) -> None:
    """All 80 bins at the `paper` size, without a click."""
    truth = emore.simulate(
        emore.PhantomSpec.preset("paper", coils=1, readouts=8000, motion=0)
    ).truth
    start, used = time.perf_counter(), time.process_time()
    segment_ventricle(Cine(truth.image, truth.geometry), None)
    print(f"{time.perf_counter() - start:.1f} s, and {time.process_time() - used:.1f} s of CPU")


def main() -> None:
    parts = {part.__name__: part for part in (patients, slices, grids, phantoms, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104, 105])
    parser.add_argument("--methods", nargs="+", default=["emore", "cs"])
    options = parser.parse_args()
    if options.data is None and {"patients", "slices", "grids"} & {*options.parts}:
        parser.error("real images need --data")
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
