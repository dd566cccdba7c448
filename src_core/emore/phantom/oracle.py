"""The best that knowledge of the motion can give."""

from dataclasses import replace

import numpy as np

from emore.data.scan import ExternalGating, Scan
from emore.data.truth import Phantom


def oracle_scan(phantom: Phantom) -> Scan:
    """The scan with its true bins and without its corrupt readouts; reconstruct it with CS."""
    truth = phantom.truth
    bins = np.column_stack([truth.respiratory_bin, truth.cardiac_bin])
    return replace(phantom.scan, usable=~truth.corrupt, external=ExternalGating(bins=bins))
