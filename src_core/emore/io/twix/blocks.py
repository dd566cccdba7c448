"""Finding a twix file's measurements and their data blocks, laid out as twixtools defines them.

`twixtools.read_twix` reads every sample to find the headers, keeps an object per coil and readout,
fails on physiology blocks that it does not know, and can loop for ever on a damaged block.
"""

import ctypes
import os
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from twixtools import hdr_def, mdh_def

from emore.io.limits import MAX_COILS, MAX_HEADER_BYTES, MAX_READOUTS, MAX_SAMPLES, check_count
from emore.io.source import damaged, truncated

# The low 25 bits of a block's first word are its length in bytes.
_DMA_LENGTH_MASK = 2**25 - 1
# More than the scanner pads a measurement with after its last block.
_PADDING_BYTES = 2**14


def flag_mask(*names: str) -> int:
    """The bits of `EvalInfoMask` that twixtools knows by these names."""
    return sum(1 << mdh_def.mask_dict[name] for name in names)


_END, _SYNC, _NOISE = flag_mask("ACQEND"), flag_mask("SYNCDATA"), flag_mask("NOISEADJSCAN")


@dataclass(frozen=True)
class Dialect:
    """VB repeats a block's header before each coil. VD and later have a shorter one there."""

    name: str
    header: np.dtype
    flags_offset: int
    block_header_bytes: int
    coil_header_bytes: int


VB = Dialect(
    name="VB",
    header=np.dtype(mdh_def.VB17_header),
    flags_offset=mdh_def.VB17_header.EvalInfoMask.offset,
    block_header_bytes=0,
    coil_header_bytes=ctypes.sizeof(mdh_def.VB17_header),
)
VD = Dialect(
    name="VD/VE/XA",
    header=np.dtype(mdh_def.Scan_header),
    flags_offset=mdh_def.Scan_header.EvalInfoMask.offset,
    block_header_bytes=ctypes.sizeof(mdh_def.Scan_header),
    coil_header_bytes=ctypes.sizeof(mdh_def.Channel_header),
)


@dataclass(frozen=True, eq=False)
class Blocks:
    """One measurement: its text, each readout's header, and where its first coil starts."""

    text: bytes
    headers: np.ndarray
    offsets: np.ndarray


def measurement_spans(file: BinaryIO, dialect: Dialect) -> list[tuple[int, int | None]]:
    """First byte and, where it is recorded, end of each measurement."""
    if dialect is VB:
        return [(0, None)]
    file.seek(0)
    stored = file.read(hdr_def.MultiRaidFileHeader.itemsize)
    if len(stored) < hdr_def.MultiRaidFileHeader.itemsize:
        raise _cut_short(0)
    directory = np.frombuffer(stored, hdr_def.MultiRaidFileHeader)[0]
    entries = directory["entry"][: directory["hdr"]["count_"]]
    return [
        (start, start + length if length else None)
        for start, length in zip(entries["off_"].tolist(), entries["len_"].tolist(), strict=True)
    ]


def read_blocks(file: BinaryIO, dialect: Dialect, start: int, end: int | None) -> Blocks:
    """Walk through a measurement. Physiology and other synchronised data are stepped over.

    Args:
        file: Open for reading.
        dialect: The layout of this software version's headers.
        start, end: The measurement's place in the file, in bytes.
    """
    size = file.seek(0, os.SEEK_END)
    text = _read_text(file, start, size)
    # DMA length, then flags, samples and coils.
    fields = struct.Struct(f"<I{dialect.flags_offset - 4}xQHH")
    headers, offsets, whole = bytearray(), list[int](), 0
    position = start + len(text)
    while position != end:
        file.seek(position)
        header = file.read(dialect.header.itemsize)
        if len(header) < dialect.header.itemsize:
            raise _cut_short(whole)
        dma, flags, samples, coils = fields.unpack_from(header)
        if flags & _END:
            if min(end or size, size) - position > _PADDING_BYTES + (dma & _DMA_LENGTH_MASK):
                raise damaged(f"the measurement breaks off after {whole:,} readouts")
            break
        length = _block_length(dialect, dma, flags, samples, coils)
        if length < len(header) or position + length > (end or np.inf):
            raise damaged(f"it is unreadable after {whole:,} whole readouts")
        if position + length > size:
            raise _cut_short(whole)
        if not flags & _SYNC:
            headers += header
            offsets.append(position + dialect.block_header_bytes)
            whole += not flags & _NOISE
            check_count("readouts", len(offsets), MAX_READOUTS)
        position += length
    return Blocks(text, np.frombuffer(headers, dialect.header), np.array(offsets, np.int64))


def _read_text(file: BinaryIO, start: int, size: int) -> bytes:
    if start + 4 > size:
        raise _cut_short(0)
    file.seek(start)
    length = int.from_bytes(file.read(4), "little")
    check_count("bytes of header", length, MAX_HEADER_BYTES)
    if start + length > size:
        raise _cut_short(0)
    file.seek(start)
    return file.read(length)


def _block_length(dialect: Dialect, dma: int, flags: int, samples: int, coils: int) -> int:
    if flags & _SYNC:
        return dma & _DMA_LENGTH_MASK
    if not (samples and coils):
        return 0
    check_count("coils", coils, MAX_COILS)
    check_count("samples per readout", samples, MAX_SAMPLES)
    # A readout's own DMA length is wrong where the scanner packs several together.
    return dialect.block_header_bytes + coils * (dialect.coil_header_bytes + 8 * samples)


def _cut_short(whole: int) -> Exception:
    return truncated(f"{whole:,} readouts are whole, and the rest is missing")
