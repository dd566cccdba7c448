"""Small results and studies. All scores here are scripted."""

import numpy as np

from emore.data.geometry import Geometry
from emore.data.result import Reconstruction, Result
from emore.view.cine import Cine
from emore.workflows.study.cases import Case
from emore.workflows.study.create import create_study
from emore.workflows.study.design import Design
from emore.workflows.study.key import read_key
from emore.workflows.study.package import Package
from emore.workflows.study.scores import PREFERENCE, SIDES, ScoreSheet, Slot

GEOMETRY = Geometry((2.0, 2.0, 2.0))


def beating(seed=100, noise=8):
    """A beating ball. Whole numbers, so that multiples of it are exact in single precision."""
    radius = np.linalg.norm(np.indices((14, 12, 8)).T - (7, 6, 4), axis=-1).T
    size = 3.5 + np.sin(np.linspace(0, 2 * np.pi, 6, endpoint=False))[:, None, None, None]
    image = 100 + 800 / (1 + np.exp(2 * (radius - size)))
    return np.rint(image + np.random.default_rng(seed).normal(0, noise, (2, *image.shape))).astype(
        np.float32
    )


def result_of(geometry=GEOMETRY, checksum="", **images):
    made = {
        name: Reconstruction(image=image.astype(np.complex64), outlier_weight=np.empty(0))
        for name, image in images.items()
    }
    return Result(reconstructions=made, geometry=geometry, scan_checksum=checksum)


def case(number, scale=1, **fields):
    cines = [
        Cine(beating(100 + number), GEOMETRY),
        Cine(beating(200 + number, 30) * scale, GEOMETRY),
    ]
    return Case(
        **{"name": f"case {number}", "subject": f"subject {number}", "load": lambda: cines} | fields
    )


def study(folder, cases=3, seed=100, **design):
    cases = [case(n) for n in range(cases)] if isinstance(cases, int) else cases
    return [Package.open(p) for p in create_study(Design(**design), cases, folder, seed=seed)]


def script(package, scores):
    """Answer from `scores[item, method]`, with the key's help."""
    key = read_key(package.path.parents[1] / "key.json")
    reading = next(r for r in key.readings if r.package == package.manifest.package)
    sheet = ScoreSheet(package, scripted=True)
    for trial, showing in enumerate(reading.showings):
        a, b = map(int, scores[showing.item][:: 1 if showing.first_on_left else -1])
        for side, value in zip(SIDES, (a, b), strict=True):
            sheet.record(trial, Slot("1", side), value)
        sheet.record(trial, PREFERENCE, "none" if a == b else "AB"[b > a])
    sheet.close()
    return sheet.path
