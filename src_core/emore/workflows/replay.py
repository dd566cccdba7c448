"""Repeating a run, with its parameter changes, from its result."""

from dataclasses import replace

import numpy as np

from emore.backends.selection import choose_device
from emore.data.overrides import check_same_overrides
from emore.data.result import Reconstruction, Result
from emore.data.scan import Scan
from emore.engine.adapt_tau import STEP
from emore.engine.schedule import Schedule
from emore.preprocess.pipeline import prepare
from emore.utils.errors import InputError, about
from emore.workflows.memory import require_memory

# Relative to the image. Other processors round differently, by far less than this.
_SAME_WITHIN = 0.01
_NOT_THE_SAME = (
    "The replay differs from the stored images by over 1%. They were probably made by an earlier "
    "release, whose corrections or regulariser were different."
)


def replay(
    scan: Scan, result: Result, *, device: str = "auto", threads: int | None = None
) -> Result:
    """Compute `result` again, changing each parameter at the step at which it was changed.

    Args:
        scan: What `result` was made from.
        result: Holds the parameters and their steps.
        device, threads: As for `Run`.
    """
    if result.params is None:
        raise InputError("this result was imported and holds no parameters to replay.")
    if result.supplied:
        raise InputError(
            f"this result was made from Python with its own {' and '.join(result.supplied)}, "
            "which it does not hold. Run that script again."
        )
    with about(scan.path):
        if scan.checksum != result.scan_checksum:
            raise InputError("this is not the scan that the result was made from.")
        check_same_overrides(scan.overrides, result.overrides)
        require_memory(scan, result.params, result.methods, side_by_side=False)
    chosen = choose_device(device, threads)
    prepared = prepare(scan, result.params, chosen.threads)
    schedule = Schedule(prepared, result.params, result.methods, chosen, side_by_side=False)
    for method, recorded in result.reconstructions.items():
        _repeat(schedule, method, recorded)
    schedule.release()
    made = {method: schedule.reconstruction(method, image=True) for method in result.methods}
    warnings = result.warnings
    if any(_differ(made[method].image, result[method].image) for method in made):
        warnings += (_NOT_THE_SAME,)
    return replace(
        result,
        reconstructions=made,
        corrections=prepared.corrections,
        evidence=prepared.evidence,
        warnings=warnings,
    )


def _repeat(schedule: Schedule, method: str, recorded: Reconstruction) -> None:
    """Take the steps that `method` took."""
    first, *changes = recorded.settings
    # What auto-tune chose is in the settings already, and so is a τ that was raised.
    schedule.params, schedule.tuned_values[method] = first.params, {}
    for evidence in recorded.evidence:
        if evidence.step == STEP:
            schedule.adaptations[method] = evidence
    loop = schedule.start(method)
    for step in range(recorded.steps + 1):
        while changes and changes[0].step == step:
            loop.retune(changes.pop(0).params)
        if step < recorded.steps:
            loop.advance()


def _differ(new: np.ndarray, old: np.ndarray) -> bool:
    if new.shape != old.shape:
        return True
    # A cycle at a time, to need little memory.
    distances = [np.linalg.norm(one - other) for one, other in zip(new, old, strict=True)]
    return bool(np.linalg.norm(distances) > _SAME_WITHIN * np.linalg.norm(old))
