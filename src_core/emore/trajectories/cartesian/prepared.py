"""A few evenly spaced planes of a scan, which behave as the whole does at a fraction of the cost.

After the transform along the readout, every x-plane is a problem of its own. A readout's residual
is a mean over the planes, so a sample of them estimates it without bias. A coarser grid does not:
it keeps the strong centre of k-space, and drops samples that are mostly noise.

Spokes couple all planes. They do get a coarser grid, and their residuals allow for the centre.
"""

from dataclasses import replace

import numpy as np

from emore.data.geometry import Geometry
from emore.data.spokes import Spokes
from emore.preprocess.prepared import Prepared, of_unit_norm
from emore.trajectories.radial.prepared import PreparedSpokes
from emore.utils.arrays import aligned_zeros

_PLANES = 8
_COARSE_SIZES = (16, 28)
# At the edge of a coarse grid's k-space the signal is still strong, and the grid cannot follow it.
_FILLED = 0.75
# Tissue is cut off at the edge of the field of view, which takes a few voxels beyond it to show.
_MARGIN = 2


def sampled_planes(size: int) -> slice:
    """About eight of `size` planes, evenly spaced. Their middle one is the middle of all."""
    stride = max(1, round(size / _PLANES))
    count = size // stride
    first = size // 2 - count // 2 * stride
    return slice(first, first + (count - 1) * stride + 1, stride)


def coarse_share(size: int) -> float:
    """What a radial pilot keeps of each side of a grid whose longest has this `size`."""
    return min(1.0, float(np.clip(size / 2, *_COARSE_SIZES)) / size)


def thinned_grid(prepared: Prepared) -> tuple[Geometry, int]:
    """The geometry and the `plane_stride` of what `thinned` gives."""
    if isinstance(prepared, PreparedSpokes):
        spokes = prepared.spokes
        shape = spokes.coarse_shape(coarse_share(spokes.size))
        return prepared.geometry.resampled(spokes.shape, shape), 1
    stride = sampled_planes(len(prepared.data)).step
    return prepared.geometry.resampled((stride, 1, 1), (1, 1, 1)), stride


def thinned(prepared: Prepared, threads: int = 1) -> Prepared:
    """`prepared` with only its `sampled_planes`, or with only the middle of its spokes."""
    if isinstance(prepared, PreparedSpokes):
        return _coarsened(prepared, threads)
    planes = sampled_planes(len(prepared.data))
    few = with_planes(prepared, planes, prepared.data[planes])
    return replace(few, geometry=thinned_grid(prepared)[0], plane_stride=planes.step)


def with_planes(prepared: Prepared, planes: slice, data: np.ndarray) -> Prepared:
    """A Cartesian `prepared` cut to these x-planes, with their (x, readout, coil) `data`."""
    size = len(prepared.data)
    # What an asymmetric echo left out couples the planes, so here it counts as measured zeros.
    # This factor restores the noise of the planes to σ = 1.
    factor = np.float32(np.sqrt(size / (size - len(prepared.unmeasured))))
    return replace(
        prepared,
        data=np.multiply(data, factor, out=aligned_zeros(data.shape, np.complex64)),
        unmeasured=np.empty((0, len(data)), np.complex64),
        maps=prepared.maps[planes].copy(),
        average=factor * prepared.average[planes],
        unmixing=prepared.unmixing / factor,
    )


def _coarsened(prepared: PreparedSpokes, threads: int) -> Prepared:
    fine = prepared.spokes
    samples, coarse = fine.coarsened(coarse_share(fine.size), _FILLED)
    nx, ny, nz = np.add(coarse.shape, 2 * _MARGIN * fine.radial_axes).tolist()
    spokes, strides = Spokes(coarse.points, (nx, ny, nz)), np.divide(fine.shape, coarse.shape)
    # Maps from the coarse data would be biased at every edge.
    maps = prepared.maps
    for axis, (old, new, stride) in enumerate(zip(fine.shape, spokes.shape, strides, strict=True)):
        places = ((np.arange(new) - new // 2) * stride + old // 2).clip(0, old - 1)
        # A mean over the coarse voxel, since the maps of single fine voxels are noisy.
        shares = np.maximum(1 - np.abs(places[:, None] - np.arange(old)) / stride, 0)
        maps = np.moveaxis(np.tensordot(shares.astype(np.float32), maps, (1, axis)), 0, axis)
    data = prepared.data[samples]
    pilot = replace(
        prepared,
        data=data,
        spokes=spokes,
        strictness=prepared.strictness[samples],
        unmeasured=np.empty((0, len(data)), np.complex64),
        maps=np.ascontiguousarray(of_unit_norm(maps)),
        unmixing=prepared.unmixing * spokes.scale / (fine.scale * strides.prod()),
        geometry=thinned_grid(prepared)[0],
    )
    return pilot.recalibrated(1.0, threads, keep_maps=True)
