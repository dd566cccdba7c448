"""The acquisition records of a group, and the place of each one's samples in the file.

Asked for the headers alone, h5py reads every sample too and never frees that memory. So the records
are taken as stored, with references into the heap in place of the samples.
"""

import io
import math
from pathlib import Path

import h5py
import numpy as np

from emore.io.hdf5 import check_stored, stored_chunks
from emore.io.hdf5_heap import HEAP_REFERENCE, heap_objects
from emore.io.limits import MAX_READOUTS, check_count, check_fits_memory
from emore.io.source import damaged, open_bytes
from emore.utils.errors import InputError

# In bytes. ISMRMRD 1 needs under 400 for an acquisition's header and references.
_LARGEST_RECORD = 1024


def read_records(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    """Rows with the fields `head`, and `data` and any `traj` as a `HEAP_REFERENCE`."""
    check_count("readouts", dataset.size, MAX_READOUTS)
    check_count("bytes per acquisition header", dataset.dtype.itemsize, _LARGEST_RECORD)
    plain_addresses = dataset.file.id.get_create_plist().get_sizes() == (8, 8)
    if h5py.check_vlen_dtype(dataset.dtype["data"]) != np.dtype("<f4") or not plain_addresses:
        raise InputError(
            "the samples are not stored as ISMRMRD 1 stores them. Convert the scan again with a "
            "current converter."
        )
    fields = dataset.dtype.fields
    if fields["head"][0].hasobject:
        raise damaged("the acquisition headers have the wrong type")
    formats = {"head": fields["head"][0], "data": HEAP_REFERENCE}
    if "traj" in fields and h5py.check_vlen_dtype(fields["traj"][0]) == np.dtype("<f4"):
        formats["traj"] = HEAP_REFERENCE
    stored = np.dtype(
        {
            "names": list(formats),
            "formats": list(formats.values()),
            "offsets": [fields[name][1] for name in formats],
            "itemsize": dataset.dtype.itemsize,
        }
    )
    return np.frombuffer(_stored_bytes(path, dataset), stored, dataset.size)


def sample_offsets(path: Path, records: np.ndarray, base: int) -> np.ndarray:
    """Where each record's samples start. `base` is the size of the file's user block.

    Args:
        path: The ISMRMRD file.
        records: Each acquisition's header and its reference into HDF5's heap.
        base: In bytes.
    """
    heads = records["head"]
    sizes = 8 * heads["active_channels"].astype(np.int64) * heads["number_of_samples"]
    offsets, stored = _heap_places(path, records["data"], sizes > 0, base)
    if (stored != sizes).any():
        row = int(np.argmax(stored != sizes))
        raise damaged(f"acquisition {row:,} does not hold the samples that it claims")
    return offsets


def read_trajectory(path: Path, records: np.ndarray, base: int) -> np.ndarray | None:
    """`Measurement.trajectory` of these records; `None` if they store none.

    Args:
        path, records, base: As for `sample_offsets`.
    """
    samples, axes = (
        records["head"][name] for name in ("number_of_samples", "trajectory_dimensions")
    )
    present = (axes >= 2) & (samples > 0)
    if "traj" not in (records.dtype.names or ()) or not present.any():
        return None
    offsets, stored = _heap_places(path, records["traj"], present, base)
    wrong = present & (stored != 4 * axes.astype(np.int64) * samples)
    if wrong.any():
        raise InputError(
            f"the trajectory of readout {wrong.argmax():,} does not have one position for each of "
            "its samples. Convert the scan again with its own trajectory."
        )
    shape = (len(records), int(samples.max()), min(int(axes.max()), 4))
    check_fits_memory("the trajectory", 4 * math.prod(shape))
    points = np.zeros(shape, np.float32)
    with open_bytes(path) as file:
        for row in np.flatnonzero(present):
            file.seek(offsets[row])
            own = np.frombuffer(file.read(stored[row]), "<f4").reshape(samples[row], axes[row])
            points[row, : samples[row], : axes[row]] = own[:, :4]
    return points


def _heap_places(
    path: Path, references: np.ndarray, wanted: np.ndarray, base: int
) -> tuple[np.ndarray, np.ndarray]:
    """The first byte and the size of each `wanted` reference's object; zeros for the rest."""
    offsets, sizes = np.zeros((2, len(references)), np.int64)
    collections: dict[int, dict[int, tuple[int, int]]] = {}
    with open_bytes(path) as file:
        for row in np.flatnonzero(wanted & (references["collection"] > 0)):
            _, address, index = references[row].item()
            if address not in collections:
                collections[address] = heap_objects(file, base + address)
            offsets[row], sizes[row] = collections[address].get(index, (0, 0))
    return offsets, sizes


def _stored_bytes(path: Path, dataset: h5py.Dataset) -> bytes:
    with open_bytes(path) as file:

        def piece(start: int, size: int) -> bytes:
            file.seek(start)
            return file.read(size)

        if dataset.chunks is None:
            return piece(check_stored(dataset).id.get_offset(), dataset.nbytes)
        chunks = stored_chunks(dataset)
        pieces = [piece(chunk.byte_offset, chunk.size) for chunk in chunks]
    if not dataset.id.get_create_plist().get_nfilters():
        return b"".join(pieces)
    # HDF5 undoes the compression for us in a twin whose records are opaque.
    with h5py.File(io.BytesIO(), "w") as scratch:
        opaque = f"V{dataset.dtype.itemsize}"
        twin = scratch.create_dataset_like("twin", dataset, dtype=opaque, fillvalue=None)
        for chunk, stored in zip(chunks, pieces, strict=True):
            twin.id.write_direct_chunk(chunk.chunk_offset, stored, chunk.filter_mask)
        twin.id.close()
        return scratch["twin"][()].tobytes()
