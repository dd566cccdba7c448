"""Total variation as compiled kernels, on one x-plane at a time."""

import numpy as np

from emore.backends.cpu import variation_kernels as kernels
from emore.engine.regularisers.variation import TotalVariation
from emore.engine.step_sizes import StepSizes
from emore.utils.arrays import as_floats


class CpuVariation(TotalVariation):
    """Each half of a step is one pass over the image, for all five axes."""

    def descend(self, image: np.ndarray, work: np.ndarray, sizes: StepSizes) -> None:
        penalties = np.array(self.penalties, float)

        def descend_plane(task: tuple[int, int, int]) -> None:
            x, first_bin, end_bin = task
            kernels.descend_plane(
                image=as_floats(image),
                work=as_floats(work),
                dual=self.dual.reshape(-1),
                shape=self.shape,
                x=x,
                bins=(first_bin, end_bin),
                penalties=penalties,
                step=sizes.primal,
                relaxation=sizes.relaxation,
            )

        self.device.each(descend_plane, self._tasks())

    def ascend(self, image: np.ndarray, sizes: StepSizes) -> None:
        gains = np.array(self.gains(sizes), float)

        def ascend_plane(task: tuple[int, int, int]) -> None:
            x, first_bin, end_bin = task
            kernels.ascend_plane(
                image=as_floats(image),
                dual=self.dual.reshape(-1),
                shape=self.shape,
                x=x,
                bins=(first_bin, end_bin),
                gains=gains,
                relaxation=sizes.relaxation,
            )

        self.device.each(ascend_plane, self._tasks())

    def _tasks(self) -> list[tuple[int, int, int]]:
        states, phases, planes = self.shape[:3]
        return self.device.plane_tasks(planes, states * phases)
