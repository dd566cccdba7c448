"""`emore doctor`."""

import platform
from collections.abc import Iterator
from importlib.metadata import distributions
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from emore.params import Params
from emore.phantom.spec import PhantomSpec

if TYPE_CHECKING:
    from emore.prepare.model import Prepared
    from emore.result import Reconstruction

_PACKAGES = ("emore-napari", "numpy", "scipy", "numba", "h5py", "napari")
_QT_BINDINGS = ("pyside6-essentials", "pyside6", "pyqt6", "pyqt5")
# The same steps on both devices, so that they differ only by rounding.
_TRIAL = Params(initial_iterations=5, inner_iterations=4, max_iterations=4, tolerance=0)
_TOLERANCE = 0.01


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
    from emore.recon.memory import available_memory
    from emore.threads import available_threads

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
    from emore.recon.cuda.gpu import NoGpuError, gpu_count, open_gpu

    try:
        count = gpu_count()
    except NoGpuError as reason:
        _say("GPU", f"none: {reason}.")
        return [], True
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
    """Run EMORe on the CPU and on each GPU; true if all agree."""
    import numpy as np

    from emore.phantom.simulate import simulate
    from emore.prepare.pipeline import prepare

    typer.echo(f"Simulating and reconstructing a {'×'.join(map(str, spec.shape))} scan", err=True)
    prepared = prepare(simulate(spec).scan, _TRIAL)
    expected, _ = _trial(prepared, "cpu")
    _say("Trial, cpu", f"{_seconds(expected):.3g} s per iteration")
    all_agree = True
    for name in gpus:
        found, stayed = _trial(prepared, name)
        if not stayed:
            _say(f"Trial, {name}", "NOT CHECKED: too little memory. Choose a smaller --phantom.")
            all_agree = False
            continue
        image = np.linalg.norm(found.image - expected.image) / np.linalg.norm(expected.image)
        weights = np.abs(found.outlier_weight - expected.outlier_weight)[prepared.rows].mean()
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


def _trial(prepared: "Prepared", device: str) -> tuple["Reconstruction", bool]:
    """The reconstruction, and whether all of it was made on `device`."""
    from emore.run import Run

    with Run(prepared, _TRIAL, "emore", device=device) as run:
        label = run.device_label
        stayed = {run.device_label for _ in run} == {label}
    return run.result()["emore"], stayed


def _seconds(made: "Reconstruction") -> float:
    """The median, because the first iterations compile kernels."""
    return median(iteration.seconds for iteration in made.history[1:])
