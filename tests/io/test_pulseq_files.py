"""Sequences of each format, and what real ones do: rotations, ramps, several runs, FIDs.

The files in `sequences` are one spin echo of 8 lines of 16 samples over 200 mm, as pypulseq 1.3.1,
1.4.2 and 1.5.0 write it. It has a shaped gradient and labels, and does not say what its pulses do.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pypulseq as pp
import pytest

from emore import InputError, read_scan
from emore.io.pulseq.trajectory import read_trajectory
from tests.io.scans import mrd_parts, samples_of, small_scan, write_mrd
from tests.io.twix_writer import NOON
from tests.trajectories.spoke_files import (
    EDGE,
    FOV,
    SIZE,
    TR,
    WHOLE,
    as_twix,
    assert_spokes,
    blocks_of,
    measured,
    spiral,
    spokes,
    stars,
)

SEQUENCES = Path(__file__).parent / "sequences"
DIRECTIONS = spiral(shots=8)
SAMPLES, DWELL_US, RISE_US = 2 * SIZE, 20, 100


@pytest.mark.parametrize("version", ["1.3", "1.4", "1.5"])
@pytest.mark.parametrize("saved", ["as written", "by Windows"])
def test_every_format_gives_the_same_lines(tmp_path, version, saved):
    path = SEQUENCES / f"spin-echo-{version}.seq"
    if saved == "by Windows":
        text = path.read_text().replace(" ", "\t").replace("\n", " \r\n")
        (path := tmp_path / "a.seq").write_bytes(text.encode("utf-16"))
    adcs = read_trajectory(path)
    lines = np.arange(-4, 4) * 5.0
    for end, kx in ((adcs.first, -40), (adcs.last, 35)):
        np.testing.assert_allclose(end[:, :2], np.column_stack([[kx] * 8, lines]), atol=0.1)
    assert np.diff(adcs.times) == pytest.approx(24.96e-3 / 8)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minor 4", "minor 9", "format 1.9, and 1.2 to 1.5 can be read"),
        ("[DEFINITIONS]", "[DEFINITIONS]\nRequiredExtensions WARP", "needs the extension WARP"),
        ("[TRAP]", "[NOTES]", "events or shapes, something that they refer to is missing"),
        ("[ADC]", "\0\0[ADC]", "bytes that are not text"),
        ("[BLOCKS]", "[BLOCKS]\n1 x", "table of blocks, a line is malformed"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, old, new, message):
    (tmp_path / "a.seq").write_text((SEQUENCES / "spin-echo-1.4.seq").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_trajectory(tmp_path / "a.seq")


def test_a_real_scan_with_its_sequence_of_format_14(public_data):
    path = public_data / "twix/pulseq_01_GRE_example.dat"
    scan, plain = (
        read_scan(path, sequence=path.with_suffix(".seq"), still=True),
        read_scan(path, still=True),
    )
    assert (scan.shape, scan.warnings) == ((256, 256, 1), ())
    assert scan.geometry.voxel_mm == pytest.approx((0.875, 0.875, 3), rel=1e-4)
    assert scan.repetition_time == pytest.approx(0.1)
    np.testing.assert_array_equal(scan.ky, plain.ky)
    np.testing.assert_array_equal(samples_of(scan), samples_of(plain))


def write_sequence(path, directions, starts, *, ramp=False, rotate=False, fid=False, noise=False):
    """Readouts along `directions` from (readout, 3) `starts` in cycles per mm. Returns their k."""
    times = (np.arange(SAMPLES) + 0.5) * DWELL_US
    amplitude = 1e9 * EDGE / (SIZE * DWELL_US)
    flat = SAMPLES * DWELL_US - 2 * RISE_US * ramp
    covered = times - times[0]
    if ramp:
        rising, falling = (RISE_US - times).clip(0), (times - RISE_US - flat).clip(0)
        covered = times + (rising**2 - falling**2) / (2 * RISE_US)
        covered -= covered[0]
    to_first = times[0] ** 2 / (2 * RISE_US) if ramp else RISE_US / 2 + times[0]
    blocks, traps, turns = ["10 0 0 0 0 2 1", "1 0 0 0 0 0 2"] * noise, [], []

    def gradients(values, duration):
        traps.extend(f"{value:.7g} {RISE_US} {duration} {RISE_US} 0" for value in values)
        return " ".join(str(len(traps) - back) for back in (2, 1, 0))

    for direction, start in zip(directions, starts, strict=True):
        extension = 0
        if rotate:
            # The shortest turn from z to this direction.
            turns.append(f"{1 + direction[2]} {-direction[1]} {direction[0]} 0")
            direction, start = np.array([0, 0, 1]), np.array([0, 0, start @ direction])
            extension = len(turns) + 2
        before = (1e9 * start - amplitude * to_first * direction) / (400 + RISE_US)
        blocks += [
            "20 1 0 0 0 0 0",
            f"20 0 0 0 0 {2 * fid} 0",
            f"60 0 {gradients(before, 400)} 0 {extension}",
            f"{round(TR * 1e5) - 100} 0 {gradients(amplitude * direction, flat)} 1 {extension}",
        ]

    def numbered(lines):
        return "\n".join(f"{number} {line}" for number, line in enumerate(lines, 1))

    links = ["2 1 0", "2 2 0", *(f"1 {number} 0" for number in range(1, len(turns) + 1))]
    path.write_text(
        f"[VERSION]\nmajor 1\nminor 5\nrevision 1\n\n[DEFINITIONS]\nBlockDurationRaster 1e-05\n"
        f"FOV {FOV / 1e3} {FOV / 1e3} {FOV / 1e3}\n\n[BLOCKS]\n{numbered(blocks)}\n\n"
        f"[RF]\n1 250 1 2 3 50 100 0 0 0 0 u\n\n[TRAP]\n{numbered(traps)}\n\n"
        f"[ADC]\n1 {SAMPLES} {DWELL_US}000 {0 if ramp else RISE_US} 0 0 0 0 0\n"
        f"2 {SAMPLES} 2000 20 0 0 0 0 0\n\n[EXTENSIONS]\n{numbered(links)}\n\n"
        f"extension ROTATIONS 1\n{numbered(turns)}\n\nextension LABELSET 2\n1 1 ONCE\n2 0 ONCE\n\n"
        "extension RF_SHIMS 3\n1 1 1 0\n\n[SHAPES]\n\nshape_id 1\nnum_samples 2\n1\n1\n\n"
        "shape_id 2\nnum_samples 2\n0\n0\n\nshape_id 3\nnum_samples 2\n0\n100\n"
    )
    return starts[:, None] + directions[:, None] * (1e-9 * amplitude * covered)[:, None]


@pytest.fixture
def read(tmp_path):
    def write_and_read(data, **fields):
        path = as_twix(tmp_path / "a.dat", blocks_of(data, **fields))
        return read_scan(path, sequence=tmp_path / "a.seq", still=True)

    return write_and_read


@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("ramp", [False, True])
def test_spokes_may_be_rotated_and_sampled_on_the_ramps(tmp_path, read, rotate, ramp):
    starts = DIRECTIONS * (0 if ramp else -EDGE)
    k = write_sequence(tmp_path / "a.seq", DIRECTIONS, starts, ramp=ramp, rotate=rotate)
    scan = read(measured(k))
    assert_spokes(scan, k)
    assert np.multiply(scan.shape, scan.geometry.voxel_mm) == pytest.approx([FOV] * 3)


def test_a_stack_of_stars_has_as_many_slices_as_partitions(tmp_path, read):
    k = stars(count=6, partitions=7, slab=300.0)[0]
    write_sequence(tmp_path / "a.seq", (k[:, -1] - k[:, 0]) / np.ptp(WHOLE), k[:, 0])
    scan = read(measured(k))
    assert_spokes(scan, k)
    assert scan.shape == (SIZE, SIZE, 7)


def lines(signs):
    """Directions and starts of a 2D Cartesian scan."""
    directions = np.outer(signs, (1.0, 0, 0))
    return directions, np.outer(np.arange(len(signs)) - len(signs) // 2, (0, 1 / FOV, 0))


@pytest.mark.parametrize("signs", [[1] * 8, [1, -1] * 4], ids=["one way", "both ways"])
def test_lines_that_are_sampled_on_the_ramps_are_regridded(tmp_path, read, signs):
    directions, starts = lines(signs)
    k = write_sequence(
        tmp_path / "a.seq", directions, starts - directions * 9.5 / 2 / FOV, ramp=True
    )
    scan = read(measured(k))
    kx = (np.arange(scan.samples) - scan.samples // 2) / (scan.samples * scan.geometry.voxel_mm[0])
    kx += k[0, np.abs(k[0, :, 0] - 1e-5).argmin(), 0]
    expected = measured(starts[:, None] + np.outer(kx, (1, 0, 0)))[..., scan.measured_mask]
    error = samples_of(scan)[..., scan.measured_mask] - expected
    assert np.linalg.norm(error) < 0.01 * np.linalg.norm(expected)
    assert scan.oversampling == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("radial", [True, False])
def test_an_unlabelled_fid_is_no_imaging_readout(tmp_path, read, radial):
    directions, starts = (DIRECTIONS, 0) if radial else lines([1] * 24)
    k = write_sequence(tmp_path / "a.seq", directions, starts - EDGE * directions, fid=True)
    data = np.stack([measured(0 * k), measured(k)], axis=1).reshape(-1, 3, SAMPLES)
    scan = read(data)
    np.testing.assert_array_equal(samples_of(scan)[scan.usable], data[1::2])
    assert (scan.warnings, scan.is_radial) == ((), radial)
    assert scan.repetition_time == pytest.approx(TR)


@pytest.mark.parametrize(("counted", "count"), [(True, 240), (False, 240), (False, 200)])
def test_a_sequence_may_run_several_times_with_one_noise_scan(tmp_path, read, counted, count):
    k = write_sequence(tmp_path / "a.seq", DIRECTIONS, -EDGE * DIRECTIONS, noise=True)
    k, run = np.tile(k, (3, 1, 1))[:count], np.r_[0, np.arange(count) // 80]
    data = measured(np.r_[k[:1] + 1, k])
    ticks = NOON + 2 * np.arange(len(data)) + 400 * run
    scan = read(data, repetition=run * counted, ticks=ticks)
    assert_spokes(scan, k)
    np.testing.assert_allclose(scan.times, np.arange(count) * TR + run[1:], atol=1e-3)
    assert scan.noise.shape == (3, SAMPLES) and "ran 3 times" in scan.warnings[0]


def test_a_longer_scan_is_not_taken_for_several_runs(tmp_path, read):
    write_sequence(tmp_path / "a.seq", DIRECTIONS, -EDGE * DIRECTIONS)
    with pytest.raises(InputError, match="160 readouts, but the sequence 80"):
        read(measured(spokes(np.random.default_rng(0).permutation(spiral(shots=16)))))


@pytest.mark.parametrize("placeholder", [(64, 1), (4, 1), (8, 3)])
def test_a_converted_scan_may_skip_a_partition_that_its_header_lacks(tmp_path, placeholder):
    whole = small_scan()
    header, acquisitions = mrd_parts(whole)
    space = header.encoding[0].encodedSpace
    space.matrixSize = replace(space.matrixSize, y=placeholder[0], z=placeholder[1])
    visited = [one for one in acquisitions if one.idx.kspace_encode_step_2 != 1]
    scan = read_scan(write_mrd(tmp_path / "a.mrd", header, visited))
    assert scan.shape == whole.shape and scan.warnings
    np.testing.assert_array_equal(scan.kz, whole.kz[whole.kz != 1])


def write_excitations(path, readouts, offsets=(0,)):
    """For each slice's frequency offset, an excitation before each of the `readouts`' blocks."""
    sequence = pp.Sequence()
    select = pp.make_trapezoid("z", amplitude=1e5, flat_time=2e-4, rise_time=1e-4)
    for offset in offsets:
        for blocks in readouts:
            pulse = pp.make_block_pulse(0.2, duration=2e-4, delay=1e-4, freq_offset=offset)
            rewind = pp.make_trapezoid("z", area=-select.area / 2)
            for events in ([pulse, select], [rewind], *blocks):
                sequence.add_block(*events)
    sequence.set_definition("FOV", [0.24, 0.24, 0.015])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sequence.write(str(path))


def test_sequences_that_make_no_lines_or_spokes_are_named(tmp_path, read):
    adc, turn = pp.make_adc(SAMPLES, duration=48e-5), np.arange(48) / 48 * 2 * np.pi
    size = 1e5 * np.sin(turn / 2)
    spiral_x, spiral_y = (
        pp.make_arbitrary_grad(axis, size * wave(turn), first=0, last=0)
        for axis, wave in (("x", np.cos), ("y", np.sin))
    )
    for events, message in (([adc], "no readout gradient"), ([adc, spiral_x, spiral_y], "spiral")):
        write_excitations(tmp_path / "a.seq", [[events]] * 2)
        with pytest.raises(InputError, match=message):
            read(measured(spokes(DIRECTIONS[:2])))


def test_unlabelled_slices_are_not_averaged(tmp_path, read):
    along = pp.make_trapezoid("x", flat_area=100, flat_time=48e-5)
    adc = pp.make_adc(SAMPLES, duration=48e-5, delay=along.rise_time)
    before = pp.make_trapezoid("x", area=-along.area / 2)
    steps = [pp.make_trapezoid("y", area=line / 0.24, duration=4e-4) for line in range(-4, 4)]
    write_excitations(
        tmp_path / "a.seq", [[[before, y], [along, adc]] for y in steps], (500, -500, 0)
    )
    scan = read(measured(spokes(DIRECTIONS[:24])))
    np.testing.assert_array_equal(np.flatnonzero(scan.usable), np.arange(16, 24))
    assert "3 slices" in scan.warnings[0]
    assert scan.geometry.voxel_mm == pytest.approx((10, 30, 5), rel=1e-3)
