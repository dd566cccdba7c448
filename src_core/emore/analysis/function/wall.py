"""Where the compact wall begins, behind trabeculae and papillary muscles.

A network of two small layers judges each point on a ray from the brightness around it. It knows
no direction in the image. `scripts/train_wall.py` fits it to cardiologists' contours.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from emore.analysis.function.rays import RADII, STEP_MM, cheapest_loop, outer_envelope

WEIGHTS_FILE = Path(__file__).with_name("wall.npz")

# The network sees so many steps of a ray inwards and outwards from a point.
_INWARDS, _OUTWARDS = 12, 18
_NEIGHBOUR_RAYS = 2.5
_BRIGHTEST = 1.5
_SUREST_LOG_ODDS = 4.0
# What a unit of log odds is worth against a bend of the border.
_EVIDENCE_WEIGHT = 0.005


def compact_wall(rays: np.ndarray, edge: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """(slice, ray) radii in mm of the smooth border that most likely encloses the cavity.

    Args:
        rays: (slice, ray, radius) brightness, with the blood at 1.
        edge: (slice, ray) radii of the steepest fall.
        envelope: The `outer_envelope` of `edge`.
    """
    values = features(rays, edge, envelope)
    *hidden, last = _layers()
    for layer in hidden:
        values = np.maximum(values @ layer[:-1] + layer[-1], 0)
    log_odds = (values @ last[:-1] + last[-1])[..., 0].clip(-_SUREST_LOG_ODDS, _SUREST_LOG_ODDS)
    last_inside = cheapest_loop(-_EVIDENCE_WEIGHT * np.cumsum(log_odds, axis=2, dtype=float))
    return outer_envelope(RADII[last_inside] + STEP_MM / 2, harmonics=3, inner_weight=0.4)


def features(rays: np.ndarray, edge: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """float32 (slice, ray, radius, feature), each of the order of 1; see `compact_wall`."""
    own = np.minimum(rays, _BRIGHTEST).astype(np.float32)
    neighbours = ndimage.gaussian_filter1d(own, _NEIGHBOUR_RAYS, axis=1, mode="wrap")
    all_round = np.broadcast_to(np.median(own, axis=1, keepdims=True), own.shape)
    singles = [
        RADII / 20,
        envelope.mean(axis=1)[:, None, None] / 20,
        np.clip((RADII - edge[..., None]) / 5, -3, 3),
        np.clip((RADII - envelope[..., None]) / 5, -3, 3),
    ]
    profiles = []
    for brightness, stride in ((own, 2), (neighbours, 3), (all_round, 3)):
        padded = np.pad(brightness - 0.5, ((0, 0), (0, 0), (_INWARDS, _OUTWARDS)), mode="edge")
        profiles.append(
            sliding_window_view(padded, _INWARDS + 1 + _OUTWARDS, axis=2)[..., ::stride]
        )
        # A point that is brighter than one further in may lie beyond the wall.
        singles.append(brightness - np.minimum.accumulate(brightness, axis=2))
    columns = [np.broadcast_to(single, own.shape)[..., None] for single in singles]
    return np.concatenate([*profiles, *columns], axis=-1, dtype=np.float32)


@cache
def _layers() -> list[np.ndarray]:
    """Each is (inputs + 1, outputs): the weights, then a row of offsets."""
    with np.load(WEIGHTS_FILE) as stored:
        return [stored[name] for name in stored.files]
