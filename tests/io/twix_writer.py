"""Writes twix files for tests, from twixtools' structures. twixtools itself cannot write VB."""

import struct
from dataclasses import dataclass

import numpy as np
from twixtools import hdr_def, mdh_def, quat

NOON = 17_280_000


@dataclass
class Block:
    """`data` is (coil, sample), or the bytes of a block that is no readout."""

    data: np.ndarray | bytes
    flags: tuple = ()
    line: int = 0
    partition: int = 0
    echo: int = 0
    ticks: int = NOON
    centre: tuple = (0, 0)
    position: tuple = (0, 0, 0)
    quaternion: tuple = (1, 0, 0, 0)
    contrast: int = 0
    set: int = 0
    slice: int = 0
    ecg_ticks: int = 0
    segment: int = 0
    repetition: int = 0
    discard: tuple = (0, 0)

    def header(self, vb=False):
        mdh = mdh_def.VB17_header() if vb else mdh_def.Scan_header()
        mdh_def.set_flags(mdh, list(self.flags))
        mdh.TimeStamp, mdh.CenterCol = self.ticks, self.echo
        mdh.Counter.Lin, mdh.Counter.Par, mdh.Counter.Eco = self.line, self.partition, self.contrast
        mdh.Counter.Set, mdh.Counter.Sli, mdh.PMUTimeStamp = self.set, self.slice, self.ecg_ticks
        mdh.Counter.Seg, mdh.Counter.Rep = self.segment, self.repetition
        mdh.CutOff.Pre, mdh.CutOff.Post = self.discard
        mdh.CenterLin, mdh.CenterPar = self.centre
        mdh.SliceData.SlicePos = mdh_def.SlicePos(*self.position)
        mdh.SliceData.Quaternion[:] = self.quaternion
        if isinstance(self.data, bytes):
            mdh.FlagsAndDMALength = len(bytes(mdh)) + len(self.data)
        else:
            mdh.UsedChannels, mdh.SamplesInScan = self.data.shape
        return mdh

    def encode(self, vb=False):
        header = bytes(self.header(vb))
        if isinstance(self.data, bytes):
            return header + self.data
        before_coil = header if vb else bytes(mdh_def.Channel_header())
        coils = b"".join(before_coil + coil.astype("<c8").tobytes() for coil in self.data)
        return coils if vb else header + coils


END = Block(bytes(160), ("ACQEND",))


def protocol_text(scan, ascconv=None, entries=None):
    """The text header; `ascconv` and `entries` add to or replace its fields."""
    nx, ny, nz = scan.shape
    dx, dy, dz = scan.geometry.spacing
    ascconv = {
        "tProtocolName": '"free_running"',
        "alTR[0]": round(scan.repetition_time * 1e6),
        "sRXSPEC.alDwellTime[0]": 30000,
        "sKSpace.lBaseResolution": round(nx / scan.oversampling),
        "sKSpace.lPhaseEncodingLines": ny,
        "sKSpace.lPartitions": nz,
        "sKSpace.ucDimension": "0x4",
        "sKSpace.ucTrajectory": "0x1",
        "sSliceArray.asSlice[0].dReadoutFOV": nx * dx / scan.oversampling,
        "sSliceArray.asSlice[0].dPhaseFOV": ny * dy,
        "sSliceArray.asSlice[0].dThickness": nz * dz,
        **(ascconv or {}),
    }
    entries = {
        'Double."flReadoutOSFactor"': f"<Precision> 6\n{scan.oversampling}",
        'String."tPatientPosition"': f'"{scan.geometry.patient_position}"',
        **(entries or {}),
    }
    lines = "".join(f"{name}\t = \t{value}\n" for name, value in ascconv.items())
    buffers = {
        "Config": '<ParamString."chronSliceIndices"> { "-1" }\n',
        "Meas": "".join(f"<Param{name}> \n{{\n{value} \n}}\n" for name, value in entries.items()),
        "MeasYaps": f"### ASCCONV BEGIN ###\n{lines}### ASCCONV END ###\n",
    }
    body = b"".join(
        name.encode() + b"\0" + struct.pack("<I", len(text)) + text.encode("latin-1")
        for name, text in buffers.items()
    ).ljust(10_232, b"\0")
    return struct.pack("<II", len(body) + 8, len(buffers)) + body


def scan_blocks(scan):
    """Noise readouts of 256 samples, then the readouts without their unmeasured samples."""
    read, phase, through = -np.array(scan.geometry.directions)
    x, y, z, w = quat.directions_to_quaternion(phase, read, through)
    kept = np.arange(scan.samples) if scan.measured is None else np.flatnonzero(scan.measured)
    noise = [] if scan.noise is None else np.split(scan.noise, scan.noise.shape[1] // 256, axis=1)
    return [Block(part, ("NOISEADJSCAN",)) for part in noise] + [
        Block(
            samples[:, kept],
            () if scan.usable is None or scan.usable[row] else ("RETRO_DUMMYSCAN",),
            line=scan.ky[row],
            partition=scan.kz[row],
            echo=scan.samples // 2 - kept[0],
            ticks=NOON + int(scan.times[row] / 2.5e-3 + 1e-6),
            centre=(scan.shape[1] // 2, scan.shape[2] // 2),
            position=scan.geometry.centre_mm,
            quaternion=(w, x, y, z),
        )
        for row, samples in enumerate(scan.readouts[0 : scan.count])
    ]


def directory(spans):
    """The start of a VD file whose measurements have these offsets and lengths."""
    table = np.zeros(1, hdr_def.MultiRaidFileHeader)[0]
    table["hdr"]["count_"] = len(spans)
    table["entry"]["off_"][: len(spans)], table["entry"]["len_"][: len(spans)] = np.transpose(spans)
    return table.tobytes().ljust(10240, b"\0")


def write_twix(path, *measurements, vb=False):
    """Each measurement is a text header and a list of blocks."""
    bodies = [
        text + b"".join(block.encode(vb) for block in [*blocks, END])
        for text, blocks in measurements
    ]
    padded = [body + bytes(-len(body) % 512) for body in bodies]
    starts = 10240 + np.cumsum([0, *map(len, padded[:-1])])
    spans = list(zip(starts, map(len, bodies), strict=True))
    path.write_bytes(bodies[0] if vb else directory(spans) + b"".join(padded))
    return path


def write_twix_scan(path, scan, vb=False):
    return write_twix(path, (protocol_text(scan), scan_blocks(scan)), vb=vb)
