"""Repeating a run, with its parameter changes, from its result."""

from dataclasses import replace

from emore.errors import InputError, about
from emore.overrides import check_same_overrides
from emore.prepare.pipeline import prepare
from emore.recon.devices import choose_device
from emore.recon.memory import require_memory
from emore.recon.schedule import Schedule
from emore.result import Result
from emore.scan import Scan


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
        first, *changes = recorded.settings
        # What auto-tune chose is in the settings already.
        schedule.params, schedule.tuned_values[method] = first.params, {}
        loop = schedule.start(method)
        for step in range(recorded.steps + 1):
            while changes and changes[0].step == step:
                loop.retune(changes.pop(0).params)
            if step < recorded.steps:
                loop.advance()
    schedule.release()
    made = {method: schedule.reconstruction(method, image=True) for method in result.methods}
    return replace(result, reconstructions=made)
