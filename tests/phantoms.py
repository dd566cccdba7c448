"""Small simulated scans, made once per test process. Do not write to their arrays."""

from dataclasses import replace
from functools import cache

import numpy as np

from emore.data.result import Reconstruction, Result
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS

_simulated = cache(simulate)


def tiny(**changes):
    """The `tiny` preset (20% motion) with a seed that nothing was tuned on."""
    return _simulated(replace(PRESETS["tiny"], **{"seed": 100, **changes}))


@cache
def ideal_heart():
    """A phantom's truth, and a result that holds those images as though CS had made them."""
    spec = replace(PRESETS["tiny"], shape=(48, 52, 40), coils=1, readouts=4000, motion=0, seed=100)
    truth = simulate(replace(spec, stroke_variation=0.2)).truth
    made = Reconstruction(image=truth.image.astype(np.complex64), outlier_weight=np.empty(0))
    return truth, Result(reconstructions={"cs": made}, geometry=truth.geometry, heartbeat=0.8)


def tiny_radial(**changes):
    """A phyllotaxis scan of that size, whose thorax is wider than its grid."""
    radial = {"trajectory": "phyllotaxis", "shape": (18, 16, 18), "readouts": 6000, "motion": 0.0}
    return tiny(**{**radial, "gradient_delay": 1.0, **changes})
