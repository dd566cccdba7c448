"""`emore doctor`."""

import platform
from collections.abc import Iterator
from importlib.metadata import distributions
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from emore.data.params import Params
from emore.phantom.spec import PhantomSpec

if TYPE_CHECKING:
    from emore.data.result import Reconstruction
    from emore.preprocess.prepared import Prepared

_PACKAGES = ("emore-napari", "numpy", "scipy", "numba", "finufft", "h5py", "onnxruntime", "napari")
_QT_BINDINGS = ("pyside6-essentials", "pyside6", "pyqt6", "pyqt5")
# The same steps on both devices, so that they differ only by rounding.
_TRIAL = Params(
    initial_iterations=5, inner_iterations=3, max_iterations=2, tolerance=0, proxy=False
)
# The difference between two devices that is put down to rounding: of the images, relative to their
# norm, and of the outlier weights.
_TOLERANCE = 0.01
_METHODS = ("emore", "emore-plus")
# So few that even a small phantom takes several batches.
_BINS_PER_BATCH = 20


def command(
    phantom: Annotated[
        str,
        typer.Option(metavar="NAME", help="Size of the GPU's trial: tiny, small, demo or paper."),
    ] = "small",
) -> None:
    """Describe this installation, and check each GPU against the CPU."""
    # An asymmetric echo, so that every kernel takes part.
    spec = PhantomSpec.preset(phantom, asymmetric_echo=0.2)
    for name, value in _environment():
        _say(name, value)
    working, all_work = _open_gpus()
    agree = not working or _compare(working, spec)
    if not (all_work and agree):
        raise typer.Exit(1)


def _say(name: str, value: str) -> None:
    typer.echo(f"{name:<14}{value}")


def _environment() -> Iterator[tuple[str, str]]:
    from emore.utils.threads import available_threads
    from emore.workflows.memory import available_memory

    versions = {str(item.name).lower().replace("_", "-"): item.version for item in distributions()}

    def listed(names: list[str]) -> str:
        return ", ".join(f"{name} {versions[name]}" for name in names) or "not installed"

    yield "System", platform.platform()
    yield "Python", platform.python_version()
    yield "CPU", f"{available_threads()} threads, {available_memory() / 1e9:.1f} GB of memory free"
    for name in _PACKAGES:
        yield name, versions.get(name, "not installed")
    yield "Qt", listed([name for name in _QT_BINDINGS if name in versions])
    yield "CuPy", listed([name for name in versions if name.partition("-cuda")[0] == "cupy"])


def _open_gpus() -> tuple[list[str], bool]:
    """Describe the GPUs; the names of those that work, and whether all do."""
    from emore.backends.cuda.gpu import (
        NoGpuError,
        cupy_installed,
        driver_installed,
        gpu_count,
        open_gpu,
    )

    try:
        count = gpu_count()
    except NoGpuError as reason:
        # With both CuPy and a driver, someone meant a GPU to work here.
        expected = cupy_installed() and driver_installed()
        _say("GPU", f"{'UNUSABLE' if expected else 'none'}: {reason}.")
        return [], not expected
    working = []
    for index in range(count):
        name = f"cuda:{index}"
        try:
            _say(name, open_gpu(index).description())
            working.append(name)
        except NoGpuError as reason:
            _say(name, f"UNUSABLE: {reason}.")
    return working, len(working) == count


def _compare(gpus: list[str], spec: PhantomSpec) -> bool:
    """Run EMORe and EMORe+ on the CPU and on each GPU; true if all agree."""
    import numpy as np

    from emore.phantom.simulate import simulate
    from emore.workflows.steps import prepare_scan

    typer.echo(f"Simulating and reconstructing a {'×'.join(map(str, spec.shape))} scan", err=True)
    prepared = prepare_scan(simulate(spec).scan, _TRIAL)
    expected, _ = _trial(prepared, "cpu")
    _say("Trial, cpu", f"{_seconds(expected):.3g} s per iteration")
    all_agree = True
    for name in gpus:
        found, stayed = _trial(prepared, name)
        if not stayed:
            _say(f"Trial, {name}", "NOT CHECKED: too little memory. Choose a smaller --phantom.")
            all_agree = False
            continue
        image, weights = np.max(
            [_differences(*pair) for pair in zip(found, expected, strict=True)], axis=0
        )
        agrees = bool(image < _TOLERANCE and weights < _TOLERANCE)
        _say(
            f"Trial, {name}",
            f"{_seconds(found):.3g} s per iteration, "
            f"{_seconds(expected) / _seconds(found):.1f} times the CPU's speed",
        )
        verdict = "agrees with the CPU" if agrees else "DISAGREES with the CPU: use --device cpu"
        _say("", f"{verdict} (images differ by {image:.1e}, outlier weights by {weights:.1e})")
        all_agree &= agrees
    return all_agree


def _trial(prepared: "Prepared", name: str) -> tuple[list["Reconstruction"], bool]:
    """Each method's reconstruction, and whether all of them were made on the device `name`."""
    from emore.backends.cuda.gpu import Gpu
    from emore.backends.selection import choose_device
    from emore.engine.schedule import Schedule

    device, stayed = choose_device(name), True
    if isinstance(device, Gpu):
        device.most_bins_per_batch = _BINS_PER_BATCH
    schedule = Schedule(prepared, _TRIAL, _METHODS, device, side_by_side=False)
    try:
        for method in _METHODS:
            loop = schedule.start(method)
            while not loop.finished:
                loop.advance()
            stayed &= not loop.fit.fell_back
    finally:
        schedule.release()
    return [schedule.done[method] for method in _METHODS], stayed


def _differences(found: "Reconstruction", expected: "Reconstruction") -> tuple[float, float]:
    """The relative difference of the images, and the mean difference of the outlier weights."""
    import numpy as np

    image = np.linalg.norm(found.image - expected.image) / np.linalg.norm(expected.image)
    fitted = ~np.isnan(expected.outlier_weight)
    return float(image), float(
        np.abs(found.outlier_weight - expected.outlier_weight)[fitted].mean()
    )


def _seconds(made: list["Reconstruction"]) -> float:
    """The median, because the first iterations compile kernels."""
    return median(iteration.seconds for one in made for iteration in one.history[1:])
