"""The left ventricle's contours within a result file."""

import h5py
import numpy as np

from emore.data.ventricle import Ventricle
from emore.io.hdf5 import read_array, write_array

_ARRAYS = ("doubtful", "valves", "lengths", "axes")
# Results of earlier releases lack these.
_OPTIONAL_ARRAYS = ("causes", "marks")


def write_ventricle(group: h5py.Group, ventricle: Ventricle) -> None:
    """Store it, with eight pixels of a mask to the byte."""
    write_array(group, "masks", np.packbits(ventricle.masks, axis=-1))
    for name in (*_ARRAYS, *_OPTIONAL_ARRAYS):
        if getattr(ventricle, name) is not None:
            write_array(group, name, getattr(ventricle, name))
    group.attrs.update(
        pixel=ventricle.pixel,
        has_millimetres=ventricle.has_millimetres,
        heartbeat=ventricle.heartbeat or 0.0,
        edited=ventricle.edited,
    )


def read_ventricle(group: h5py.Group) -> Ventricle:
    """The inverse of `write_ventricle`."""
    return Ventricle(
        masks=np.unpackbits(read_array(group["masks"]), axis=-1).astype(bool),
        pixel=float(group.attrs["pixel"]),
        has_millimetres=bool(group.attrs["has_millimetres"]),
        heartbeat=float(group.attrs["heartbeat"]) or None,
        edited=bool(group.attrs["edited"]),
        **{name: read_array(group[name]) for name in _ARRAYS},
        **{name: read_array(group[name]) for name in _OPTIONAL_ARRAYS if name in group},
    )
