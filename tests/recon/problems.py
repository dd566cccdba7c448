"""Small random problems, and the same operators as dense float64 matrices."""

import numpy as np
import pytest

from emore.gating.model import Gating, Signal
from emore.geometry import Geometry
from emore.prepare.model import Prepared
from emore.recon.backend import ArrayBackend
from emore.recon.cpu.backend import CpuBackend


def complex_noise(rng, *shape):
    return (rng.standard_normal((*shape, 2), np.float32) / np.float32(np.sqrt(2))).view(
        np.complex64
    )[..., 0]


def dft_matrix(size):
    index = np.arange(size) - size // 2
    return np.exp(-2j * np.pi * np.outer(index, index) / size) / np.sqrt(size)


def random_gating(rng, bins, count):
    nothing = Signal(
        times=np.empty(0), values=np.empty(0), candidates=np.empty((0, 0)), component=-1
    )
    return Gating(
        shape=bins,
        times=np.arange(count) * 0.004,
        self_gating=np.zeros(count, bool),
        fitted=np.ones(count, bool),
        respiratory_bin=rng.integers(bins[0], size=count),
        cardiac_bin=rng.integers(bins[1], size=count),
        respiratory=nothing,
        cardiac=nothing,
        respiratory_thresholds=np.empty(0),
        triggers=np.empty(0),
    )


def random_problem(shape=(3, 4, 5), bins=(2, 3), coils=3, count=60, unmeasured=0, seed=0):
    rng = np.random.default_rng(seed)
    maps = complex_noise(rng, *shape, coils)
    maps /= np.linalg.norm(maps, axis=-1, keepdims=True)
    missing = dft_matrix(shape[0])[:unmeasured].astype(np.complex64)
    data = 3 * complex_noise(rng, shape[0], count, coils)
    if unmeasured:
        data -= np.tensordot(missing.conj().T @ missing, data, 1)
    return Prepared(
        data=data,
        rows=np.arange(count),
        locations=np.sort(rng.integers(shape[1] * shape[2], size=count)),
        unmeasured=missing,
        maps=maps,
        average=complex_noise(rng, *shape),
        unmixing=np.eye(coils),
        sigma=1.0,
        peak=float(np.abs(data).max()),
        gating=random_gating(rng, bins, count),
        geometry=Geometry(),
    )


def dense_readouts(prepared):
    """Per readout, A (L, voxels) and y (L,) over its measured k-space samples."""
    nx, ny, nz, _ = prepared.maps.shape
    along_x = dft_matrix(nx)[len(prepared.unmeasured) :]
    planar = np.kron(dft_matrix(ny), dft_matrix(nz))[prepared.locations]
    maps = prepared.maps.reshape(nx, ny * nz, -1)
    matrices = np.einsum("kx,np,xpc->nkcxp", along_x, planar, maps)
    samples = np.einsum("kx,xnc->nkc", along_x, prepared.data)
    count = len(planar)
    return matrices.reshape(count, -1, nx * ny * nz), samples.reshape(count, -1)


BACKENDS = [
    pytest.param(ArrayBackend, id="reference"),
    pytest.param(lambda prepared: CpuBackend(prepared, threads=2), id="kernels"),
]
