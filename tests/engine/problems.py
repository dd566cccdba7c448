"""Small random problems, and the same operators as dense float64 matrices."""

from dataclasses import dataclass

import numpy as np
import pytest

from emore.backends.device import Device
from emore.data.gating import Gating, Signal
from emore.data.geometry import Geometry
from emore.data.spokes import Spokes, phyllotaxis
from emore.engine.regularisers.cpu_variation import CpuVariation
from emore.engine.regularisers.variation import TotalVariation
from emore.engine.solver import Solver
from emore.preprocess.prepared import Prepared
from emore.trajectories.cartesian.cpu_encoding import CpuCartesian
from emore.trajectories.cartesian.encoding import CartesianEncoding
from emore.trajectories.radial.cpu_encoding import CpuRadial
from emore.trajectories.radial.encoding import RadialEncoding
from emore.trajectories.radial.prepared import PreparedSpokes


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


def radial_problem(shape=(6, 5, 8), bins=(2, 3), coils=3, count=60, samples=16):
    """`random_problem` along spokes, some of which are repeated."""
    lines, rng = random_problem(shape, bins, coils, count), np.random.default_rng(5)
    locations = np.sort(rng.integers(count, size=count))
    points = phyllotaxis(count, 3, samples)[1::3][locations].swapaxes(0, 1).copy()
    fields = {"data": 3 * complex_noise(rng, samples, count, coils), "locations": locations}
    return PreparedSpokes(
        **{**vars(lines), **fields},
        spokes=Spokes(points, shape),
        strictness=rng.uniform(0.2, 1, (samples, count)).astype(np.float32),
        spikes=np.zeros(count, bool),
    )


def dense_spokes(prepared):
    """A as (sample, readout, coil, voxel), by the Fourier sum itself."""
    shape, points = prepared.average.shape, prepared.spokes.points
    voxels = np.indices(shape).reshape(3, -1).T - np.array(shape) // 2
    waves = np.exp(-2j * np.pi * points @ voxels.T)
    oversampling = len(points) / max(shape)
    maps = prepared.maps.reshape(len(voxels), -1).T
    return waves[:, :, None] * maps / np.sqrt(len(voxels) * oversampling)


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


def soft_weights(prepared, seed=0):
    """(readout, K) weights over many orders of magnitude."""
    shape = (len(prepared.rows), prepared.gating.bin_count)
    return np.random.default_rng(seed).random(shape, np.float32) ** 4


@dataclass
class Implementation:
    """One way to compute everything that the solver needs."""

    device: Device
    encoding_class: type
    variation_class: type
    radial_class: type = RadialEncoding

    def encoding(self, prepared):
        if isinstance(prepared, PreparedSpokes):
            return self.radial_class(prepared, self.device)
        return self.encoding_class(prepared, self.device)

    def solver(self, prepared, weights, min_weight, penalties, regulariser=None):
        solver = Solver(
            self.encoding(prepared),
            regulariser or self.variation_class(),
            prepared.average,
            self.device.from_host(weights),
            min_weight,
        )
        solver.regulariser.set_penalties(penalties)
        return solver

    def residuals(self, prepared, image):
        device = self.device
        return device.to_host(self.encoding(prepared).residuals(device.from_host(image)))


REFERENCE = Implementation(Device(), CartesianEncoding, TotalVariation)
KERNELS = Implementation(Device(2), CpuCartesian, CpuVariation, CpuRadial)
ON_THE_CPU = [pytest.param(REFERENCE, id="reference"), pytest.param(KERNELS, id="kernels")]


def exercise(implementation, prepared):
    """Everything that a solver computes, also with weights that reject every readout."""
    device, penalties = implementation.device, (0.2, 0.3, 0.1, 0.15, 0.05)
    with device.active():
        solver = implementation.solver(prepared, soft_weights(prepared), 0.02, penalties)
        for age, least in enumerate([None, None, 2.0, 0.0, None, 0.1, None]):
            if least is not None:
                solver.reweight(device.from_host(soft_weights(prepared, age % 2)), least)
            solver.step(age)
        state = {name: device.to_host(array).copy() for name, array in solver.state().items()}
        residuals = device.to_host(solver.encoding.residuals(solver.image))
        return {**state, "residuals": residuals, "change": solver.change()}


def assert_same(found, expected, tolerance=2e-3):
    for name, values in expected.items():
        # Rounding may fall the other way in the TV dual, whose unit is 1 / 4096.
        allowed = 6000 * tolerance if name == "tv_dual" else tolerance
        np.testing.assert_allclose(found[name], values, atol=allowed, rtol=1e-3, err_msg=name)
    assert np.abs(found["tv_dual"] - expected["tv_dual"]).mean() < 50 * tolerance
