"""Small simulated scans, made once per test process. Do not write to their arrays."""

from dataclasses import replace
from functools import cache

from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS

_simulated = cache(simulate)


def tiny(**changes):
    """The `tiny` preset (20% motion) with a seed that nothing was tuned on."""
    return _simulated(replace(PRESETS["tiny"], **{"seed": 100, **changes}))
