"""The largest inputs that are read. Headers are held to these before memory is taken."""

import math
from collections.abc import Sequence

import psutil

from emore.utils.errors import InputError

# Each is far above what a cardiac protocol uses, so only a damaged header reaches it.
MAX_SAMPLES = 8192
MAX_MATRIX = 2048
MAX_COILS = 256
MAX_READOUTS = 5_000_000
MAX_RESPIRATORY_BINS = 32
MAX_CARDIAC_BINS = 128
MAX_HEADER_BYTES = 64 * 2**20


def check_count(what: str, count: int, limit: int) -> None:
    """Refuse a `count` outside 1 to `limit`.

    Args:
        what: The things counted, in the plural.
        count: What the file claims.
        limit: The most that can be read.
    """
    if not 1 <= count <= limit:
        raise InputError(
            f"the file claims {count:,} {what}, but 1 to {limit:,} can be read. "
            "It is probably damaged: copy or export it again."
        )


def check_scan_size(shape: Sequence[int], phase_matrix: Sequence[int] = (1, 1)) -> None:
    """Check readouts of `shape` (readout, coil, sample) on a (y, z) grid."""
    readouts, coils, samples = shape
    check_count("readouts", readouts, MAX_READOUTS)
    check_count("coils", coils, MAX_COILS)
    check_count("samples per readout", samples, MAX_SAMPLES)
    check_count("lines along y", phase_matrix[0], MAX_MATRIX)
    check_count("lines along z", phase_matrix[1], MAX_MATRIX)


def check_image_size(shape: Sequence[int]) -> None:
    """Check a complex64 image of `shape` (respiratory, cardiac, x, y, z), to be loaded whole."""
    states, phases, nx, ny, nz = shape
    check_count("respiratory bins", states, MAX_RESPIRATORY_BINS)
    check_count("cardiac bins", phases, MAX_CARDIAC_BINS)
    check_count("voxels along x", nx, MAX_SAMPLES)
    check_count("voxels along y", ny, MAX_MATRIX)
    check_count("voxels along z", nz, MAX_MATRIX)
    check_fits_memory("the image", 8 * math.prod(shape))


def check_fits_memory(what: str, size: int, remedy: str = "Use a larger computer.") -> None:
    """Refuse to load `size` bytes that the computer does not have.

    Args:
        what: Names the data in the message.
        size: In bytes.
        remedy: The end of the message.
    """
    total = psutil.virtual_memory().total
    if size > total:
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, and this computer has "
            f"{total / 1e9:,.1f} GB. {remedy}"
        )
