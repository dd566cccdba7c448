"""The image that a fit starts from: the time average, regularised once for all bins.

Parts of k-space that no readout visits, such as its corners, are filled in by spatial total
variation alone. In the 5D solver that takes tens of steps, and is the last thing to converge. It
is nearly the same in every bin, so it is done here on one volume, at 1 / K of the cost.
"""

from dataclasses import replace

import numpy as np

from emore.params import Params
from emore.prepare.model import Prepared
from emore.recon.device import Device
from emore.recon.operators import encoding_for, regulariser_for
from emore.recon.solver import Solver
from emore.recon.step_sizes import StepSizes
from emore.recon.variation import penalties_for

# With these, three times as many steps add under 0.05 dB to the final image.
_STEPS = 40
# How far total variation may move a voxel in one step, as a share of the image's r.m.s.
_MOVE_PER_STEP = 0.012
# Limits of the image's step. The 5D solver's is 3; far longer ones leave the data behind.
_STEP_RANGE = (3.0, 30.0)


def regularised_average(
    prepared: Prepared, trust: np.ndarray, params: Params, cpu: Device
) -> np.ndarray:
    """complex64 (x, y, z): the M-step's minimum among images that are the same in every bin.

    Args:
        prepared: Its average is where the search begins.
        trust: Per readout, its weight summed over the bins.
        params: Give λ_s.
        cpu: Computes it, since one volume is too little work for a GPU.
    """
    bins = prepared.gating.bin_count
    one_bin = replace(prepared, gating=replace(prepared.gating, shape=(1, 1)))
    penalties = penalties_for(params, one_bin)
    if bins == 1 or not any(penalties):
        return prepared.average
    # The penalty counts once for every bin, which is the same as data that count 1 / K.
    weights = (trust[:, None] / bins).astype(np.float32)
    variation = regulariser_for(one_bin, cpu, "tv", prepared.signal)
    solver = Solver(encoding_for(one_bin, cpu), variation, prepared.average, weights, min_weight=0)
    variation.set_penalties(penalties)
    primal = float(np.clip(_MOVE_PER_STEP * prepared.signal / max(penalties), *_STEP_RANGE))
    sizes = StepSizes(primal, 0.5 / primal, 0.5 / primal, variation.relaxation)
    for _ in range(_STEPS):
        solver.step_by(sizes)
    return solver.image[0, 0]
