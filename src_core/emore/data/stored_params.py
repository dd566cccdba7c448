"""The parameters of runs that earlier releases stored."""

from collections.abc import Mapping
from typing import Any

from emore.data.params import CORRECTIONS_OFF, Params, under_todays_names

# What a run did in effect if its stored parameters do not mention these.
_BEFORE_THEY_EXISTED: Mapping[str, Any] = {
    **CORRECTIONS_OFF,
    "noise_in_crop": False,
    "refine_noise": False,
    "proxy": False,
    "regularised_start": False,
    "adapt_tau": False,
    "follow_misfit": False,
    "correct_motion": False,
    "regulariser": "tv",
}

# The parameters whose default was once another.
EARLIER_DEFAULTS = frozenset({*_BEFORE_THEY_EXISTED, "tolerance"})


def stored_params(values: Mapping[str, Any]) -> Params:
    """The parameters of a stored run, such that it repeats whichever release made it."""
    return Params(**{**_BEFORE_THEY_EXISTED, **under_todays_names(values)})
