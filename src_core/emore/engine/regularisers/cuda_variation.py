"""Total variation as two CUDA kernels."""

import numpy as np

from emore.backends.cuda.gpu import Gpu
from emore.backends.device import Device
from emore.engine.regularisers.variation import TotalVariation
from emore.engine.step_sizes import StepSizes
from emore.utils.arrays import Array


class CudaVariation(TotalVariation):
    """Each half of a step is one pass over the image, for all five axes."""

    device: Gpu

    def start(self, device: Device, shape: tuple[int, ...]) -> None:
        super().start(device, shape)
        self._shape_on_device = device.from_host(np.array(shape, np.int64))

    def descend(self, image: Array, work: Array, sizes: StepSizes) -> None:
        lambda_r, lambda_c, lambda_x, lambda_y, lambda_z = map(float, self.penalties)
        self.device.launch(
            "descend",
            image.size,
            image=image,
            work=work,
            dual=self.dual,
            shape=self._shape_on_device,
            lambda_r=lambda_r,
            lambda_c=lambda_c,
            lambda_x=lambda_x,
            lambda_y=lambda_y,
            lambda_z=lambda_z,
            step=sizes.primal,
            relaxation=sizes.relaxation,
        )

    def ascend(self, image: Array, sizes: StepSizes) -> None:
        gain_r, gain_c, gain_x, gain_y, gain_z = self.gains(sizes)
        self.device.launch(
            "ascend_tv",
            image.size,
            image=image,
            dual=self.dual,
            shape=self._shape_on_device,
            gain_r=gain_r,
            gain_c=gain_c,
            gain_x=gain_x,
            gain_y=gain_y,
            gain_z=gain_z,
            relaxation=sizes.relaxation,
        )
