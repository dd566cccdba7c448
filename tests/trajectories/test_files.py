"""Radial scans as ISMRMRD, twix, Pulseq and our own file."""

import warnings
from dataclasses import replace

import ismrmrd
import numpy as np
import pypulseq as pp
import pytest
from PIL import Image

import emore
from emore import InputError, read_scan
from tests.io.scans import mrd_parts, samples_of, write_mrd
from tests.io.twix_writer import protocol_text, scan_blocks, write_twix
from tests.phantoms import tiny_radial


def start_of(scan, count):
    rows = slice(count)
    fields = {name: getattr(scan, name)[rows] for name in ("readouts", "trajectory", "times")}
    return replace(scan, **fields)


def with_trajectories(path, scan, stored):
    """`stored` gives what the file holds for a row, from its true (sample, 3) points."""
    header, acquisitions = mrd_parts(scan)
    for row, old in enumerate(acquisitions):
        points = stored(row, old.traj)
        head = old.getHead()
        head.trajectory_dimensions = points.shape[1]
        acquisitions[row] = ismrmrd.Acquisition(head, old.data, points.astype(np.float32))
    return header, acquisitions, lambda: write_mrd(path, header, acquisitions)


def assert_same_spokes(found, expected):
    assert found.shape == expected.shape
    np.testing.assert_allclose(found.trajectory, expected.trajectory, atol=1e-4)
    np.testing.assert_array_equal(samples_of(found), samples_of(expected))
    np.testing.assert_allclose(found.geometry.voxel_mm, expected.geometry.voxel_mm, rtol=1e-4)


@pytest.mark.parametrize("unit", ["cycles", "±1", "radians", "steps", "1/m", "rad/mm"])
def test_the_unit_is_told_from_the_range(tmp_path, unit):
    scan = start_of(tiny_radial().scan, 60)
    voxel = scan.geometry.voxel_mm[0]
    factors = {"cycles": 1, "±1": 2, "radians": 2 * np.pi, "steps": np.array(scan.shape)}
    factor = {**factors, "1/m": 1000 / voxel, "rad/mm": 2 * np.pi / voxel}[unit]
    *_, write = with_trajectories(tmp_path / "a.h5", scan, lambda _, points: factor * points)
    found = read_scan(write())
    assert_same_spokes(found, scan)
    assert not any("trajectory" in warning for warning in found.warnings)
    assert found.geometry.directions == scan.geometry.directions


def test_an_unknown_unit_is_scaled_with_a_warning(tmp_path):
    scan = start_of(tiny_radial().scan, 60)
    found = read_scan(with_trajectories(tmp_path / "a.h5", scan, lambda _, k: 1e5 * k)[2]())
    assert_same_spokes(found, scan)
    assert any("no usual unit" in warning for warning in found.warnings)


def test_a_stack_may_leave_kz_to_its_counter_and_add_weights(tmp_path):
    whole = tiny_radial(trajectory="stack-of-stars").scan
    imaging = np.flatnonzero(np.arange(120) % 10)
    scan = replace(start_of(whole, 108), trajectory=whole.trajectory[imaging])

    def stored(_, points):
        return np.column_stack([points[:, :2], np.hypot(*points[:, :2].T)])

    header, acquisitions, write = with_trajectories(tmp_path / "a.h5", scan, stored)
    header.encoding[0].encodingLimits.kspace_encoding_step_2.center = 9
    for acquisition, points in zip(acquisitions, scan.trajectory, strict=True):
        acquisition.idx.kspace_encode_step_2 = round(18 * points[0, 2]) + 9
    assert_same_spokes(read_scan(write()), scan)


@pytest.mark.parametrize(
    ("stored", "message"),
    [
        (lambda row, k: k[:, :0], "stores no trajectory.*--segments"),
        (lambda row, k: k[:, :0] if row == 5 else k, "1 imaging readouts have no trajectory"),
        (lambda row, k: k * np.nan if row == 5 else k, "readout 5 .*NaN"),
        (lambda row, k: k[:, :2] + (0.01, 0), "2D radial scan"),
    ],
)
def test_a_missing_or_damaged_trajectory_is_named(tmp_path, stored, message):
    *_, write = with_trajectories(tmp_path / "a.h5", start_of(tiny_radial().scan, 60), stored)
    with pytest.raises(InputError, match=message):
        read_scan(write())


def as_twix(path, scan, segment_of, trajectory=2):
    blocks = scan_blocks(scan)
    for row, block in enumerate(blocks):
        block.line, block.segment = row, segment_of(row)
    fields = {"sKSpace.lBaseResolution": 18, "sKSpace.ucTrajectory": trajectory}
    fields["sSliceArray.asSlice[0].dReadoutFOV"] = 18 * scan.geometry.voxel_mm[0]
    fields["sKSpace.lRadialViews"] = 6000
    return write_twix(path, (protocol_text(scan, fields), blocks))


@pytest.mark.parametrize(("per_segment", "count"), [(10, 6000), (4, 6000), (10, 3004)])
def test_twix_gets_its_phyllotaxis_whatever_the_counter_says(tmp_path, per_segment, count):
    scan = start_of(tiny_radial().scan, count)
    path = as_twix(tmp_path / "a.dat", scan, lambda row: row // per_segment)
    found = read_scan(path, matrix=scan.shape)
    assert_same_spokes(found, scan)
    if count == 6000:
        assert any("10 segments is assumed" in w for w in found.warnings) == (per_segment == 4)


def test_segments_make_a_cartesian_header_radial(tmp_path):
    scan = tiny_radial().scan
    path = as_twix(tmp_path / "a.dat", scan, lambda _: 0, trajectory=1)
    assert_same_spokes(read_scan(path, segments=10, matrix=scan.shape), scan)
    with pytest.raises(InputError, match="give --segments"):
        read_scan(path)
    with pytest.raises(InputError, match=r"every 10 readouts\. Give --segments 10"):
        read_scan(path, segments=20)


def test_pulseq_gives_the_spokes(tmp_path):
    scan, sequence = start_of(tiny_radial().scan, 60), pp.Sequence()
    voxel = scan.geometry.voxel_mm[0] / 1000
    read = pp.make_trapezoid("x", flat_area=1 / voxel, flat_time=72e-5)
    adc = pp.make_adc(36, duration=read.flat_time, delay=read.rise_time)
    # Half a sample further, so that one of them falls on the centre.
    rewind = pp.make_trapezoid("x", area=-read.area / 2 - 0.5 / 36 / voxel, duration=6e-4)
    for direction in scan.spokes.directions:
        sequence.add_block(pp.make_block_pulse(0.2, duration=2e-4, use="excitation"))
        for shape, events in ((rewind, []), (read, [adc])):
            parts = [pp.scale_grad(shape, share) for share in direction]
            for part, channel in zip(parts, "xyz", strict=True):
                part.channel = channel
            sequence.add_block(*parts, *events)
    sequence.set_definition("FOV", [voxel * size for size in scan.shape])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sequence.write(str(tmp_path / "a.seq"))
    path = as_twix(tmp_path / "a.dat", scan, lambda _: 0, trajectory=1)
    assert_same_spokes(read_scan(path, sequence=tmp_path / "a.seq"), scan)


def test_an_asymmetric_echo_keeps_its_place_in_every_format(cli, tmp_path):
    scan = replace(start_of(tiny_radial().scan, 60), measured=np.arange(36) >= 9)
    emore.write_scan(tmp_path / "own.h5", scan)
    for path in (tmp_path / "own.h5", write_mrd(tmp_path / "a.mrd", *mrd_parts(scan))):
        found = read_scan(path)
        np.testing.assert_allclose(found.spokes.points, scan.spokes.points)
        np.testing.assert_array_equal(samples_of(found)[..., 9:], scan.readouts[..., 9:])


def test_the_commands(cli, tmp_path):
    path, picture = tmp_path / "scan.mrd", tmp_path / "look.png"
    flags = ["--preset", "tiny", "--shape", 12, 12, 12, "--readouts", 3000, "--motion", 0]
    cli("simulate", "-o", path, "--trajectory", "phyllotaxis", "--gradient-delay", 1, *flags)
    described = cli("info", path, "--picture", picture).out
    for fact in ("3D radial", "(0.0, 0.0, 1.0)", "Gradient delays", "@", "can be reconstructed"):
        assert fact in described
    assert np.asarray(Image.open(picture).convert("L")).std() > 20
    assert "already exists" in cli("info", path, "--picture", picture).err
    cli("recon", path, "-o", tmp_path / "out.h5", "--cardiac-bins", 4, "--max-iterations", 1)
    assert emore.read_result(tmp_path / "out.h5")["emore"].image.shape == (4, 4, 12, 12, 12)
    refused = cli("simulate", "-o", tmp_path / "a.mat", "--trajectory", "phyllotaxis", *flags)
    assert "holds no trajectory" in refused.err
