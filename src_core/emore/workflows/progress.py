"""What a run reports to whoever drives it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Progress:
    """One bounded piece of work is done. The driver may pause, stop or retune after any of them.

    Attributes:
        stage: "preparing" is work before a method's first image, and "tuning" that of
            auto-tune. "started" says that `method` has its first
            image, "step" follows a solver step or E-step, "iteration" ends an EM iteration
            (number 0 is the initial fit), and "finished" ends a method.
        method: Empty while preparing and tuning.
        iteration: The EM iteration under way or just ended.
        fraction: Estimated share of the whole run that is done, 0 to 1.
        seconds_left: Estimate for the whole run, once there is one.
        message: What is happening, in plain words.
    """

    stage: Literal["preparing", "tuning", "started", "step", "iteration", "finished"]
    method: str
    iteration: int
    fraction: float
    seconds_left: float | None
    message: str
