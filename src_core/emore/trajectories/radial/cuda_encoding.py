"""The radial encoding on cufinufft. It has not been run on a GPU."""

from typing import Any

from emore.backends.cuda.gpu import Gpu
from emore.backends.device import DeviceFullError
from emore.trajectories.radial.encoding import RadialEncoding
from emore.utils.arrays import Array


class CudaRadial(RadialEncoding):
    """The reference's array code, with cufinufft's plans in place of finufft's."""

    device: Gpu

    def _plan(self, kind: int, **options: Any) -> Any:
        import cufinufft

        shape, index = self.image_shape[2:], self.device.index
        return cufinufft.Plan(kind, shape, dtype="complex64", gpu_device_id=index, **options)

    def _transformed(self, kind: int, points: Array, values: Array) -> Array:
        try:
            return super()._transformed(kind, points, values)
        except RuntimeError as error:
            # cufinufft does not say why it failed. Its memory is not CuPy's, so that is the likely
            # cause, and the CPU can take over whatever it was.
            raise DeviceFullError(str(error)) from error
