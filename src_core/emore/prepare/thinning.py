"""A few evenly spaced planes of a scan, which behave as the whole does at a fraction of the cost.

After the transform along the readout, every x-plane is a problem of its own. A readout's residual
is a mean over the planes, so a sample of them estimates it without bias. A coarser grid does not:
it keeps the strong centre of k-space, and drops samples that are mostly noise.
"""

from dataclasses import replace

import numpy as np

from emore.arrays import aligned_zeros
from emore.geometry import Geometry
from emore.prepare.model import Prepared

_PLANES = 8


def sampled_planes(size: int) -> slice:
    """About eight of `size` planes, evenly spaced. Their middle one is the middle of all."""
    stride = max(1, round(size / _PLANES))
    count = size // stride
    first = size // 2 - count // 2 * stride
    return slice(first, first + (count - 1) * stride + 1, stride)


def thinned_geometry(prepared: Prepared) -> Geometry:
    """The geometry of the `sampled_planes`."""
    stride = sampled_planes(len(prepared.data)).step
    return prepared.geometry.resampled((stride, 1, 1), (1, 1, 1))


def thinned(prepared: Prepared) -> Prepared:
    """`prepared` with only its `sampled_planes`."""
    size = len(prepared.data)
    planes = sampled_planes(size)
    # What an asymmetric echo left out couples the planes, so here it counts as measured zeros.
    # This factor restores the noise of the planes to σ = 1.
    factor = np.float32(np.sqrt(size / (size - len(prepared.unmeasured))))
    data = aligned_zeros(prepared.data[planes].shape, np.complex64)
    np.multiply(prepared.data[planes], factor, out=data)
    return replace(
        prepared,
        data=data,
        unmeasured=np.empty((0, len(data)), np.complex64),
        maps=prepared.maps[planes].copy(),
        average=factor * prepared.average[planes],
        unmixing=prepared.unmixing / factor,
        geometry=thinned_geometry(prepared),
        plane_stride=planes.step,
    )
