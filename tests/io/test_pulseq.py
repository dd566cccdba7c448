"""Scans whose header is Pulseq's placeholder, and sequences that pypulseq writes."""

import warnings
from dataclasses import replace

import numpy as np
import pypulseq as pp
import pytest

from emore import InputError, read_scan
from emore.io.pulseq.trajectory import read_trajectory
from tests.io.scans import samples_of, small_scan
from tests.io.twix_writer import protocol_text, scan_blocks, write_twix

SCAN = small_scan(count=300, oversampling=2.0)
PLACEHOLDER = {
    "alTR[0]": 50000,
    "sKSpace.lBaseResolution": 64,
    "sKSpace.lPhaseEncodingLines": 64,
    "sKSpace.lPartitions": 1,
}
FOV, TR = (0.24, 0.2, 0.12), 5e-3


def write_sequence(path, scan=SCAN, *, labels=False, echoes=1, shift=0.0, fov=FOV, turn=0.0):
    """Gradient echoes of `scan`'s lines, with dummy excitations, spoilers and a noise scan."""
    nx, ny, nz = scan.shape
    sequence = pp.Sequence()
    pulse = pp.make_block_pulse(0.2, duration=2e-4, use="excitation")
    read = pp.make_trapezoid("x", flat_area=nx / (2 * FOV[0]), flat_time=64e-5)
    adc = pp.make_adc(nx, duration=read.flat_time, delay=read.rise_time)
    sequence.add_block(adc)
    for row in range(-2, scan.count):
        ky, kz = (scan.ky[row] - ny // 2 + shift) / FOV[1], (scan.kz[row] - nz // 2) / FOV[2]
        areas = {"x": -read.area / 2, "y": ky, "z": kz}
        marks = [pp.make_label("LIN", "SET", int(scan.ky[row]))] if labels else []
        steps = [
            [pulse],
            [*(pp.make_trapezoid(a, area=v, duration=6e-4) for a, v in areas.items()), *marks],
        ]
        for echo in range(echoes):
            gradients = [pp.scale_grad(read, (-1) ** echo)]
            gradients = (
                list(pp.rotate(*gradients, angle=turn * row, axis="z")) if turn else gradients
            )
            steps.append([*gradients, adc] if row >= 0 else gradients)
        steps.append([pp.make_trapezoid("x", area=300, duration=8e-4)])
        for events in steps:
            sequence.add_block(*events)
        sequence.add_block(pp.make_delay(round(TR - sum(pp.calc_duration(*s) for s in steps), 5)))
    if fov:
        sequence.set_definition("FOV", list(fov))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sequence.write(str(path))
    return sequence


def write_scan_of(path, blocks, *, labelled):
    for row, block in enumerate(blocks):
        block.centre = (0, 0)
        if not labelled:
            block.line, block.partition = row, 0
    text = protocol_text(SCAN, PLACEHOLDER, {'Double."flReadoutOSFactor"': 1})
    return write_twix(path, (text, blocks))


def blocks_with_noise():
    blocks = scan_blocks(SCAN)
    return [replace(blocks[0]), *blocks]


@pytest.fixture(scope="module")
def sequence_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("pulseq") / "cine.seq"
    write_sequence(path)
    return path


def test_the_trajectory_is_the_one_that_pypulseq_calculates(tmp_path):
    sequence = write_sequence(tmp_path / "a.seq", small_scan(count=20), echoes=2)
    k, *_, times = sequence.calculate_kspace()
    k, ours = k.T.reshape(-1, 16, 3)[1:], read_trajectory(tmp_path / "a.seq")
    np.testing.assert_allclose([ours.first, ours.last], [k[:, 0], k[:, -1]], atol=5e-3)
    np.testing.assert_allclose(ours.times, times.reshape(-1, 16)[1:].mean(axis=1), atol=1e-9)


@pytest.mark.parametrize("kind", [{}, {"labels": True}, {"shift": 0.5}, {"fov": None}], ids=str)
def test_lines_times_and_field_of_view_come_from_the_sequence(tmp_path, kind):
    write_sequence(tmp_path / "a.seq", **kind)
    path = write_scan_of(tmp_path / "a.dat", blocks_with_noise(), labelled="labels" in kind)
    scan = read_scan(path, sequence=tmp_path / "a.seq")
    np.testing.assert_array_equal([scan.ky, scan.kz], [SCAN.ky, SCAN.kz])
    np.testing.assert_array_equal(samples_of(scan), SCAN.readouts)
    np.testing.assert_allclose(scan.times, np.arange(SCAN.count) * TR, atol=1e-9)
    assert scan.geometry.voxel_mm == pytest.approx((30, 25, 20), rel=1e-3)
    assert (scan.oversampling, scan.warnings) == (1 if "fov" in kind else 2, ())
    assert scan.noise.shape == (3, 16)


def test_an_unlabelled_second_echo_is_found_and_turned_round(tmp_path):
    write_sequence(tmp_path / "a.seq", echoes=2)
    blocks = blocks_with_noise()[:1]
    for block in scan_blocks(SCAN):
        blocks += [block, replace(block, data=0.5 * block.data[:, ::-1])]
    path = write_scan_of(tmp_path / "a.dat", blocks, labelled=False)
    assert "2 echoes" in read_scan(path, sequence=tmp_path / "a.seq").warnings[0]
    second = read_scan(path, sequence=tmp_path / "a.seq", echo=1)
    np.testing.assert_array_equal(samples_of(second)[second.usable], 0.5 * SCAN.readouts)
    assert second.repetition_time == pytest.approx(TR)


@pytest.mark.parametrize("never_visited", [None, 1, 5])
def test_the_grid_is_taken_from_the_counters(tmp_path, never_visited):
    blocks = [b for b in scan_blocks(SCAN) if b.partition != never_visited]
    scan = read_scan(write_scan_of(tmp_path / "a.dat", blocks, labelled=True))
    assert (scan.shape, scan.geometry.voxel_mm) == (SCAN.shape, None)
    np.testing.assert_array_equal(scan.kz, SCAN.kz[SCAN.kz != never_visited])
    assert "--sequence" in scan.warnings[0]


def test_without_labels_the_sequence_is_asked_for(tmp_path):
    path = write_scan_of(tmp_path / "a.dat", scan_blocks(small_scan(count=1500)), labelled=False)
    with pytest.raises(InputError, match=r"no labels.*--sequence FILE.seq"):
        read_scan(path)


def test_a_sequence_that_ends_within_a_shape_is_read_to_its_end(tmp_path, sequence_path):
    (tmp_path / "a.seq").write_bytes(sequence_path.read_bytes().split(b"[SIGNATURE]")[0].rstrip())
    assert len(read_trajectory(tmp_path / "a.seq").times) == SCAN.count


def test_a_wrong_sequence_is_refused(cli, tmp_path, sequence_path):
    path = write_scan_of(tmp_path / "a.dat", blocks_with_noise(), labelled=False)
    assert "16 x 8 x 6" in cli("info", path, "--sequence", sequence_path).out
    write_sequence(tmp_path / "short.seq", small_scan(count=20))
    write_sequence(tmp_path / "tilted.seq", turn=0.0008)
    (tmp_path / "cut.seq").write_bytes(sequence_path.read_bytes()[:3000])
    (tmp_path / "text.seq").write_text("tau = 3")
    for name, message in (
        ("short", "301 readouts, but the sequence 20"),
        ("tilted", "not all along one of its axes"),
        ("cut", "cut.seq: "),
        ("text", "not a Pulseq sequence"),
        ("absent", "no such file"),
    ):
        with pytest.raises(InputError, match=message):
            read_scan(path, sequence=tmp_path / f"{name}.seq")
