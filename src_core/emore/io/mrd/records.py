"""The acquisition records of a group, and the place of each one's samples in the file.

Asked for the headers alone, h5py reads every sample too and never frees that memory. So the records
are taken as stored, with references into the heap in place of the samples.
"""

import io
from pathlib import Path

import h5py
import numpy as np

from emore.errors import InputError
from emore.io.hdf5 import check_stored, stored_chunks
from emore.io.hdf5_heap import HEAP_REFERENCE, heap_objects
from emore.io.limits import MAX_READOUTS, check_count
from emore.io.source import damaged, open_bytes

_LARGEST_RECORD = 1024


def read_records(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    """Rows with the fields `head`, and `data` as a `HEAP_REFERENCE`."""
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
    stored = np.dtype(
        {
            "names": ["head", "data"],
            "formats": [fields["head"][0], HEAP_REFERENCE],
            "offsets": [fields["head"][1], fields["data"][1]],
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
    heads, references = records["head"], records["data"]
    sizes = 8 * heads["active_channels"].astype(np.int64) * heads["number_of_samples"]
    offsets = np.zeros(len(records), np.int64)
    collections: dict[int, dict[int, tuple[int, int]]] = {}
    with open_bytes(path) as file:
        for row in np.flatnonzero(sizes):
            _, address, index = references[row].item()
            if address not in collections:
                collections[address] = heap_objects(file, base + address)
            offsets[row], size = collections[address].get(index, (0, 0))
            if size != sizes[row]:
                raise damaged(f"acquisition {row:,} does not hold the samples that it claims")
    return offsets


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
