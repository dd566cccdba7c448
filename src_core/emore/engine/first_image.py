"""Images that are made before a method's own fit, on the CPU."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from emore.backends.device import Device
from emore.data.params import Params
from emore.engine.regularisers.selection import regulariser_for
from emore.engine.regularisers.variation import penalties_for
from emore.engine.sampling import Sampling
from emore.engine.solver import Solver
from emore.engine.step_sizes import StepSizes
from emore.preprocess.prepared import Prepared
from emore.utils.arrays import aligned_zeros
from emore.utils.work import Work

# Solver steps. Three times as many add under 0.05 dB to the final image.
_STEPS = 40
# How far total variation may move a voxel in one step, as a share of the image's r.m.s.
_MOVE_PER_STEP = 0.012
# Limits of the image's step. The 5D solver's is 3; far longer ones leave the data behind.
_STEP_RANGE = (3.0, 30.0)
# Total variation overshoots in the unvisited lines: it makes every edge a step. Going half of the
# way was within 0.25 dB of the best share on four anatomies, from flat tissues to a real cine.
_SHARE_OF_THE_WAY = 0.5


def regularised_average(
    prepared: Prepared, weights: np.ndarray, params: Params, cpu: Device
) -> np.ndarray:
    """complex64 (respiratory, 1, x, y, z): a regularised start, the same in all cardiac bins.

    Lines that no readout visits, such as the corners of k-space, are filled in by spatial total
    variation alone. In the 5D solver that is the last thing to converge. It is nearly the same all
    through the heartbeat, so it is done here at a twentieth of the cost.

    Args:
        prepared: Of a Cartesian scan. Its average is where the search begins.
        weights: (readout, K).
        params: Give λ_s and λ_r.
        cpu: Computes it, since a few volumes are too little work for a GPU.
    """
    states, phases = prepared.gating.shape
    # The penalty counts once for every cardiac bin, which is the same as data that count less.
    weights = weights.reshape(-1, states, phases).sum(axis=2) / np.float32(phases)
    merged, weights = _merged(prepared, weights, cpu)
    penalties = penalties_for(params, merged)
    if phases == 1 or not any(penalties[2:]):
        return prepared.average
    variation = regulariser_for(merged, cpu, "tv", prepared.signal)
    solver = Solver(merged.encoding(cpu), variation, prepared.average, weights, min_weight=0)
    variation.set_penalties(penalties)
    primal = float(np.clip(_MOVE_PER_STEP * prepared.signal / max(penalties[2:]), *_STEP_RANGE))
    # The data and the penalty each get half of the dual step that convergence allows.
    sizes = StepSizes(primal, 0.5 / primal, 0.5 / primal, variation.relaxation)
    for _ in range(_STEPS):
        solver.step_by(sizes)
    return prepared.average + np.float32(_SHARE_OF_THE_WAY) * (solver.image - prepared.average)


def fitting_briefly(
    prepared: Prepared,
    start: np.ndarray,
    weights: np.ndarray,
    params: Params,
    steps: int,
    cpu: Device,
) -> Work[Solver]:
    """A solver that has taken some steps with fixed weights and the low-rank regulariser.

    Args:
        prepared: What is fitted.
        start: The first image, in any shape that broadcasts.
        weights: float32 (readout, K).
        params: Give λ.
        steps: How many to take.
        cpu: Computes them.
    """
    regulariser = regulariser_for(prepared, cpu, "low-rank", prepared.signal)
    solver = Solver(prepared.encoding(cpu), regulariser, start, weights, params.min_weight)
    regulariser.set_penalties(penalties_for(params, prepared))
    for age in range(steps):
        solver.step(age, prepared.brightness)
        yield (age + 1) / steps
    return solver


def _merged(prepared: Prepared, weights: np.ndarray, cpu: Device) -> tuple[Prepared, np.ndarray]:
    """The same problem with one mean readout for each location and respiratory bin.

    Args:
        prepared: With any cardiac bins; the result has one.
        weights: (readout, respiratory bin). They are returned for the mean readouts.
        cpu: Gives the threads.
    """
    states, location_count = weights.shape[1], prepared.average[0].size
    entries = Sampling.of(weights, prepared.locations, location_count, min_weight=0)
    bins, locations = np.divmod(entries.keys, location_count)
    order = np.argsort(locations, kind="stable")
    shape = (len(order), len(weights))
    averaging = scipy.sparse.csr_array((entries.shares, entries.members, entries.starts), shape)
    averaging = averaging[order]
    data = aligned_zeros((len(prepared.data), len(order), prepared.data.shape[2]), np.complex64)

    def average_plane(x: int) -> None:
        data[x].view(np.float32)[...] = averaging @ prepared.data[x].view(np.float32)

    cpu.each(average_plane, range(len(data)))
    gating = replace(prepared.gating, shape=(states, 1))
    merged = replace(prepared, data=data, locations=locations[order], gating=gating)
    return merged, (entries.totals[:, None] * np.eye(states, dtype=np.float32)[bins])[order]
