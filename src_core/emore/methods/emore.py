"""EMORe as a method of the engine. `algorithm1` spells the same out on one screen."""

import numpy as np

from emore.backends.device import Device
from emore.data.params import Params
from emore.engine.e_step import evenly_rejected, posterior
from emore.engine.method import Method
from emore.utils.arrays import Array

# The share of the readouts that is rejected in the quietest seconds. Less hardly blurs the image.
_EVEN_SHARE_TO_WARN = 0.1
# Outliers are meant to be a minority. With this share rejected, σ or the gating is likely wrong.
_SHARE_TO_DISTRUST = 0.5


class Emore(Method):
    """Algorithm 1 of the paper."""

    name = "emore"
    settles_slowly = True

    def weights(self, residuals: Array, initial: Array, params: Params, device: Device) -> Array:
        def weigh(rows: slice) -> Array:
            return posterior(residuals[rows], initial[rows, :-1], params, device.xp)

        return device.xp.concatenate(device.each(weigh, device.blocks(len(residuals))))

    def warnings(self, weights: np.ndarray) -> tuple[str, ...]:
        rejected, warnings = weights[:, -1], []
        if rejected.mean() >= _SHARE_TO_DISTRUST:
            warnings.append(
                f"EMORe rejected {rejected.mean():.0%} of the data, so its images are not to be "
                "trusted. Check the noise level σ and the gating, or raise τ."
            )
        even = evenly_rejected(self.prepared.gating.times[self.prepared.rows], rejected)
        if even > _EVEN_SHARE_TO_WARN:
            warnings.append(
                f"EMORe rejected {even:.0%} of the data even in the scan's quietest seconds. That "
                "is not bulk motion: beats and breaths differ by more than τ times the noise. "
                "Use Auto-tune (--auto-tune), raise τ, or use EMORe+."
            )
        return tuple(warnings)
