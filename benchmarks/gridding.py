"""What our own gridding kernels gain over finufft on the CPU, and what they cost in accuracy.

    python benchmarks/gridding.py

Both run on one thread, as they do within one bin of a reconstruction.
"""

import time
from collections.abc import Callable

import finufft
import numpy as np
from threadpoolctl import threadpool_limits

import emore
from emore.backends.cpu.gridding import Gridder
from emore.backends.device import Device
from emore.engine.regularisers.cpu_variation import CpuVariation
from emore.engine.regularisers.variation import penalties_for
from emore.engine.solver import Solver
from emore.trajectories.radial.cpu_encoding import CpuRadial
from emore.trajectories.radial.encoding import RadialEncoding

COILS, BINS, STEPS = 8, 80, 20
# The side of the grid, and the spokes of the whole scan.
SIZES = ((48, 24_000), (112, 45_000))
# finufft's tolerances: that of our reference encoding, and one as rough as our kernels.
TOLERANCES = (1e-3, 1e-2)


def processor_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds)


def transforms(size: int, spokes: int) -> None:
    """One bin's forward and adjoint transform of eight coils."""
    random, shape = np.random.default_rng(0), (size, size, size)
    trajectory = random.permutation(emore.phyllotaxis(spokes // 20, 20, 2 * size))[: spokes // BINS]
    points = np.ascontiguousarray(trajectory.swapaxes(0, 1))
    radians = np.ascontiguousarray(2 * np.pi * points.reshape(-1, 3).T)
    images = random.standard_normal((COILS, *shape)).astype(np.complex64)
    exact = finufft.nufft3d2(*radians.astype(float), images[0].astype(complex), eps=1e-9, isign=-1)

    def error(values: np.ndarray) -> float:
        return float(np.linalg.norm(values.ravel() - exact) / np.linalg.norm(exact))

    gridder, maps = Gridder(shape, 1.0), np.ascontiguousarray(np.moveaxis(images, 0, -1))
    ours = processor_seconds(lambda: gridder.combined(gridder.forward(maps, points), points, maps))
    print(f"{size}³, ours: error {error(gridder.forward(maps, points)[..., 0]):.2%}, {ours:.3f} s")
    for tolerance in TOLERANCES:
        options = {"dtype": "complex64", "upsampfac": 1.25, "nthreads": 1}
        forward, adjoint = (finufft.Plan(k, shape, COILS, tolerance, **options) for k in (2, 1))
        forward.setpts(*radians)
        adjoint.setpts(*radians)
        theirs = processor_seconds(lambda f=forward, a=adjoint: a.execute(f.execute(images)))
        print(
            f"{size}³, finufft at {tolerance:g}: error {error(forward.execute(images)[0]):.2%}, "
            f"{theirs / ours:.1f} times as long"
        )


def reconstruction() -> None:
    """The same solver steps and one E-step on either encoding, for a 28³ phantom in 20 bins."""
    spec = emore.PhantomSpec.preset("radial", shape=(28, 28, 28), readouts=14_000, seed=101)
    params = emore.Params(respiratory_bins=2, cardiac_bins=10)
    prepared = emore.prepare_scan(emore.simulate(spec).scan, params)
    weights = prepared.gating.assignment(prepared.rows)

    def solved(encoding_class: type[RadialEncoding]) -> tuple[np.ndarray, float, float]:
        encoding = encoding_class(prepared, Device(1))
        solver = Solver(encoding, CpuVariation(), prepared.average, weights, params.min_weight)
        solver.regulariser.set_penalties(penalties_for(params, prepared))
        step = min(processor_seconds(lambda age=age: solver.step(age), 1) for age in range(STEPS))
        return solver.image, step, processor_seconds(lambda: encoding.residuals(solver.image))

    image, step, e_step = solved(CpuRadial)
    reference, their_step, their_e_step = solved(RadialEncoding)
    difference = np.linalg.norm(image - reference) / np.linalg.norm(reference)
    print(
        f"On finufft a solver step takes {their_step / step:.1f} times as long and an E-step "
        f"{their_e_step / e_step:.1f} times. After {STEPS} steps the images differ by "
        f"{difference:.2%}."
    )


def main() -> None:
    with threadpool_limits(1):
        for size, spokes in SIZES:
            transforms(size, spokes)
        reconstruction()


if __name__ == "__main__":
    main()
