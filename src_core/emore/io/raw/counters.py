"""From line counters to positions on a grid with the centre of k-space in its middle."""

from dataclasses import replace

import numpy as np

from emore.io.raw.model import Protocol
from emore.io.raw.samples import centred_size
from emore.io.source import damaged
from emore.utils.errors import InputError

# The lines and partitions that Pulseq's interpreter states, unless the user changes them.
_PULSEQ_DEFAULT_MATRIX = (64, 1)
# A self-gating line is read at least so often, and no 2D scan has more lines than this.
_FEWEST_REPEATS = 20
_MOST_LINES_IN_2D = 1024
# If the counters outrun the header's matrix, they are believed where so many values lie beyond
# it and this share of their range is visited. A damaged counter is a lone value far from the rest.
_FEWEST_BEYOND = 2
_VISITED_SHARE = 0.5


def centred(
    lines: np.ndarray, usable: np.ndarray, matrix: int, centre: int, axis: str
) -> tuple[np.ndarray, int, list[str]]:
    """The positions of `lines` along one axis, the size of that axis, and warnings.

    Args:
        lines: The counter of every readout.
        usable: Which readouts make the image. The others may lie anywhere.
        matrix: The header's size of the axis, or 0.
        centre: The header's line at the centre of k-space, or 0.
        axis: "y" or "z", for messages.
    """
    distinct = np.unique(lines[usable])
    span, size, warnings = range(distinct[0], distinct[-1] + 1), matrix, []
    if len(span) > matrix:
        beyond = np.sum(distinct >= span.start + matrix)
        filled = len(distinct) >= _VISITED_SHARE * len(span) and beyond >= _FEWEST_BEYOND
        if matrix and len(distinct) < len(span) and not filled:
            cause = f"k{axis} runs from {span[0]} to {span[-1]}, outside the matrix of {matrix}"
            raise InputError(f"{damaged(cause)} If only its header is wrong, give --matrix.")
        size = centred_size(span, centre, len(span)) if centre in span[1:] else span.stop
        warnings.append(
            f"The header's matrix has {matrix} lines along {axis}, but {len(span)} were acquired. "
            f"{size} are used; check the voxel size."
        )
    elif centre and centre == repeated_line(lines[usable]):
        # The self-gating line bears the centre out, so lines beyond the matrix need room.
        size = centred_size(span, centre, size)
    positions = lines.astype(np.int64) + (size // 2 - centre if centre else 0)
    if ((positions < 0) | (positions >= size))[usable].any():
        warnings.append(
            f"With the header's centre of k-space, some lines along {axis} fall outside the "
            "matrix and wrap around. That centre is probably wrong; kspace_centre overrides it."
        )
    return positions % size, size, warnings


def repeated_line(lines: np.ndarray) -> int | None:
    """The line that is read far more often than the others, if there is one."""
    distinct, counts = np.unique(lines, return_counts=True)
    if counts.max() < max(_FEWEST_REPEATS, 2 * np.median(counts)):
        return None
    return int(distinct[counts.argmax()])


def has_placeholder_header(protocol: Protocol, imaging: np.ndarray) -> bool:
    """Whether the header is that of Pulseq's interpreter, which knows nothing of the sequence."""
    beyond = imaging["line"].max() >= protocol.matrix[1] or imaging["partition"].max() > 0
    default = protocol.matrix[1:] == _PULSEQ_DEFAULT_MATRIX
    # Converters and users change the default, but a header of one slice describes no 3D scan.
    flat = protocol.matrix[2] == 1 and len(np.unique(imaging["partition"])) > _FEWEST_BEYOND
    return protocol.pulseq or (default and bool(beyond)) or flat


def from_counters(protocol: Protocol, imaging: np.ndarray) -> tuple[Protocol, list[str]]:
    """A Pulseq scan's protocol with the grid that its counters show, and warnings."""
    lines, partitions = imaging["line"], imaging["partition"]
    # Without labels the interpreter counts the readouts as lines.
    unlabelled = not np.ptp(partitions) and (np.diff(lines) == 1).all()
    if unlabelled and len(lines) > _MOST_LINES_IN_2D:
        raise InputError(
            f"this Pulseq scan has no labels, so its counters do not say where its {len(lines):,} "
            "readouts lie in k-space. Give the sequence file (--sequence FILE.seq)."
        )
    sizes, centres = [], []
    for counter, stated in zip((lines, partitions), protocol.centre, strict=True):
        span = range(int(counter.max()) + 1)
        centre = repeated_line(counter) or (stated if 0 < stated < len(span) else len(span) // 2)
        # A centre one line short of the middle is a matter of counting, not partial Fourier.
        if centre == (len(span) - 1) // 2 and repeated_line(counter) is None:
            centre = len(span) // 2
        sizes.append(centred_size(span, centre, len(span)))
        centres.append(centre)
    matrix = (int(np.median(imaging["samples"])), sizes[0], sizes[1])
    # Newer interpreters fill in matrix and field of view together.
    filled_in = matrix == protocol.matrix
    counted = replace(
        protocol,
        matrix=matrix,
        centre=(centres[0], centres[1]),
        field_of_view=protocol.field_of_view if filled_in else (0.0, 0.0, 0.0),
        repetition_time=0.0,
    )
    order = ", with the lines taken to be in order" if unlabelled else ""
    warning = (
        f"A Pulseq scan's header need not describe it, so the grid is taken from the counters"
        f"{order}. For the field of view and TR, give the sequence file (--sequence FILE.seq)."
    )
    if not protocol.pulseq and protocol.matrix[1:] != _PULSEQ_DEFAULT_MATRIX:
        warning = (
            "The header describes one slice, but the scan has several partitions, so the grid is "
            "taken from the counters. For a Pulseq scan, give its sequence (--sequence FILE.seq)."
        )
    return counted, [warning]
