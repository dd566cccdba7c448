"""A small body with a closed-form k-space, and radial files of it. k is in cycles per mm."""

from dataclasses import replace

import ismrmrd
import numpy as np
from ismrmrd import xsd

from tests.io.scans import small_scan
from tests.io.twix_writer import NOON, Block, protocol_text, write_twix

SIZE, FOV, TR = 12, 240.0, 0.005
VOXEL = FOV / SIZE
EDGE = 0.5 / VOXEL
WHOLE = np.arange(-SIZE, SIZE) / SIZE * EDGE
HALF = np.arange(2 * SIZE) / (2 * SIZE) * EDGE
GOLDEN = np.pi * (3 - np.sqrt(5))
# Gaussian blobs: their centres and widths in mm, and how each of three coils sees them.
CENTRES = np.array([(-45, 10, 25), (40, -25, -10), (-25, -50, -45), (35, 50, 45)])
WIDTHS = np.array([20, 24, 16, 16])
GAINS = np.array([(1, 0.3j, 0.8, 0.2), (0.3, 1, -0.4j, 0.9), (0.5j, 0.4 + 0.4j, 0.2, 1.4)])


def measured(k):
    """(readout, coil, sample) along (readout, sample, 3) `k`, with breathing and noise."""
    envelopes = WIDTHS**3 * np.exp(-2 * (np.pi * WIDTHS) ** 2 * (k**2).sum(axis=2)[..., None])
    data = (envelopes * np.exp(-2j * np.pi * k @ CENTRES.T) @ GAINS.T).swapaxes(1, 2)
    shifts = np.sin(np.arange(len(k)) * TR * 4)[:, None, None]
    noise = np.random.default_rng(0).normal(size=(*data.shape, 2)) @ (1, 1j)
    return (data * np.exp(-2j * np.pi * k[:, None, :, 2] * shifts) + 3 * noise).astype("c8")


def spiral(shots=89, segments=10, polar=lambda u: np.pi / 2 * np.sqrt(u), navigator=True):
    """(readout, 3) directions of a phyllotaxis."""
    n = np.arange(1, shots * (segments - navigator) + 1).reshape(-1, shots).T
    theta, phi = polar(n / n.max()), n * GOLDEN
    directions = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    if navigator:
        directions = np.insert(directions, 0, np.array([[0], [0], [1]]), axis=2)
    return directions.reshape(3, -1).T


def spokes(directions, radii=WHOLE):
    return directions[:, None] * radii[:, None]


def stars(count=60, angle=np.pi / 1.6180339887, partitions=8, slab=FOV):
    """k of a stack of stars, with each readout's number of angle and partition."""
    line, partition = np.divmod(np.arange(count * partitions), partitions)
    k = spokes(np.column_stack([np.cos(line * angle), np.sin(line * angle), 0 * line]))
    k[..., 2] = ((partition - partitions // 2) / slab)[:, None]
    return k, line, partition


def blocks_of(data, **fields):
    """One `Block` per readout. A field is one value for all, or an array of them."""
    count = len(data)
    fields = {"line": np.arange(count), "ticks": NOON + 2 * np.arange(count), **fields}
    plain = Block(data[0], echo=data.shape[2] // 2)
    return [
        replace(
            plain,
            data=data[row],
            **{name: v[row] if isinstance(v, np.ndarray) else v for name, v in fields.items()},
        )
        for row in range(count)
    ]


def as_twix(path, blocks, views=0, segments=10, partitions=SIZE, slab=FOV):
    fields = {
        "alTR[0]": round(TR * 1e6),
        "sKSpace.ucTrajectory": 2,
        "sKSpace.lBaseResolution": SIZE,
        "sKSpace.lPartitions": partitions,
        "sKSpace.lRadialViews": views,
        "sFastImaging.lSegments": segments,
        "sSliceArray.asSlice[0].dReadoutFOV": FOV,
        "sSliceArray.asSlice[0].dThickness": slab,
    }
    return write_twix(path, (protocol_text(small_scan(oversampling=2.0), fields), blocks))


CUBE = ((SIZE,) * 3, (FOV,) * 3)
_FLAGS = {"REFLECT": ismrmrd.ACQ_IS_REVERSE, "RTFEEDBACK": ismrmrd.ACQ_IS_NAVIGATION_DATA}


def as_mrd(path, blocks, stored=None, encoded=CUBE, recon=CUBE, centre=0):
    """`stored` is the trajectory; `encoded` and `recon` are a matrix and a field of view."""

    def space(matrix, lengths):
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(**dict(zip("xyz", matrix, strict=True))),
            fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("xyz", lengths, strict=True))),
        )

    encoding = xsd.encodingType(
        encodedSpace=space(*encoded),
        reconSpace=space(*recon),
        encodingLimits=xsd.encodingLimitsType(kspace_encoding_step_2=xsd.limitType(center=centre)),
        trajectory=xsd.trajectoryType("radial"),
    )
    header = xsd.ismrmrdHeader(
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=1),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(TR=[TR * 1e3]),
    )
    acquisitions = []
    for row, block in enumerate(blocks):
        points = None if stored is None else np.ascontiguousarray(stored[row], np.float32)
        made = ismrmrd.Acquisition.from_array(np.ascontiguousarray(block.data), points)
        made.center_sample, made.acquisition_time_stamp = block.echo, block.ticks
        made.discard_pre, made.discard_post = block.discard
        made.read_dir, made.phase_dir, made.slice_dir = (1, 0, 0), (0, 1, 0), (0, 0, 1)
        made.idx.kspace_encode_step_1, made.idx.kspace_encode_step_2 = block.line, block.partition
        made.idx.contrast, made.idx.set, made.idx.segment = block.contrast, block.set, block.segment
        for flag in block.flags:
            made.set_flag(_FLAGS[flag])
        acquisitions.append(made)
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].header, file["dataset"].acquisitions = header, acquisitions
    return path


def true_places(scan):
    """k of the samples that make the image."""
    points = scan.trajectory[scan.usable_mask][:, scan.measured_mask]
    return points / np.array(scan.geometry.voxel_mm)


def assert_spokes(scan, k):
    np.testing.assert_allclose(true_places(scan), k, atol=2e-4 * EDGE)
