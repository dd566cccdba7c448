"""Radial scans that store no trajectory: the counters number the spokes, and the data choose."""

from dataclasses import replace

import numpy as np
import pytest

from emore import InputError, Params, Scan, read_scan
from emore.io.raw.inference.numbering import numberings
from emore.io.raw.model import ACQUISITION
from emore.workflows.steps import survey_scan
from tests.trajectories.spoke_files import (
    FOV,
    HALF,
    SIZE,
    TR,
    VOXEL,
    as_twix,
    assert_spokes,
    blocks_of,
    measured,
    spiral,
    spokes,
    stars,
)

ROWS = np.arange(890)


def uniform(share):
    return np.arccos(1 - share)


def pole_to_pole(share):
    return np.where(share < 0.5, np.sqrt(share / 2), 1 - np.sqrt((1 - share) / 2)) * np.pi


@pytest.fixture
def read(tmp_path):
    def write_and_read(k, header=None, **fields):
        path = as_twix(tmp_path / "a.dat", blocks_of(measured(k), **fields), **(header or {}))
        return read_scan(path, still=True)

    return write_and_read


@pytest.mark.parametrize(
    ("kind", "named"),
    [
        ({}, None),
        ({"polar": uniform}, "a uniform spiral"),
        ({"polar": pole_to_pole}, "a pole-to-pole spiral"),
        ({"navigator": False}, "without a spoke along z"),
    ],
)
def test_the_data_choose_the_spiral(read, kind, named):
    k = spokes(spiral(**kind))
    scan = read(k)
    assert_spokes(scan, k)
    assert named in scan.warnings[0] if named else scan.warnings == ()


def test_half_spokes_come_with_a_warning_about_the_ramp(read):
    k = spokes(spiral(polar=pole_to_pole), HALF)
    scan = read(k, echo=0)
    assert_spokes(scan, k)
    assert any("ramp" in warning for warning in scan.warnings)


@pytest.mark.parametrize(
    ("line", "views"),
    [
        (np.r_[[0] * 30, ROWS], 0),
        (np.r_[0:30, ROWS], 0),
        (np.arange(920), 890),
    ],
    ids=["standing still", "starting again", "running on"],
)
def test_dummy_shots_are_left_out(read, line, views):
    k = spokes(np.r_[[(0, 0, 1)] * 30, spiral()])
    scan = read(k, {"views": views}, line=line)
    assert_spokes(scan, k[30:])
    assert "first 30 readouts are dummy shots" in scan.warnings[0]


@pytest.mark.parametrize("line", [np.r_[ROWS, ROWS], np.arange(1780)], ids=["again", "running on"])
def test_repetitions_repeat_the_spiral(read, line):
    k = np.tile(spokes(spiral()), (2, 1, 1))
    assert_spokes(read(k, {"views": 890}, line=line), k)


def test_a_counter_may_run_over():

    rows = np.zeros(70_000, ACQUISITION)
    rows["line"] = np.arange(70_000) % 2**16
    np.testing.assert_array_equal(numberings(rows, 0)[0], np.arange(70_000))


def test_the_plan_of_a_stopped_scan_is_found_in_the_data(read):
    k = spokes(spiral())[:640]
    scan = read(k, {"views": 64 * 7 + 1})
    assert_spokes(scan, k)
    assert "stopped after 64 interleaves" in scan.warnings[0]


@pytest.mark.parametrize("angle", [np.pi / 1.6180339887, np.pi / 7.6180339887, np.pi / 60])
def test_a_stack_of_stars_is_told_by_its_partitions(read, angle):
    k, line, partition = stars(angle=angle, slab=300.0)
    scan = read(k, {"partitions": 8, "slab": 300.0}, line=line, partition=partition)
    assert_spokes(scan, k)
    assert scan.shape == (SIZE, SIZE, 8)
    assert "stack of stars" in scan.warnings[0]


def test_unknown_orders_are_refused(read):
    k, line, partition = stars(angle=1.0)
    with pytest.raises(InputError, match=r"stack of stars.*--trajectory"):
        read(k, {"partitions": 8}, line=line, partition=partition)
    with pytest.raises(InputError, match=r"fit no spiral phyllotaxis.*--trajectory"):
        read(spokes(np.random.default_rng(0).permutation(spiral()))[:300])


def test_the_real_xenon_scan_follows_no_known_order(public_data):
    with pytest.raises(InputError, match=r"stores no trajectory.*--trajectory"):
        read_scan(public_data / "radial/xenon_lungs.dat")


def test_the_check_notices_directions_that_are_off():
    directions = spiral()
    scan = Scan(
        readouts=measured(spokes(directions)),
        trajectory=spokes(directions) * VOXEL,
        matrix=(SIZE,) * 3,
        times=ROWS * TR,
    )

    def check(directions):
        given = replace(scan, trajectory=spokes(directions) * FOV / SIZE)
        return survey_scan(given, Params(still=True)).check

    assert check(directions).warnings == ()
    # Up to 4° off; and numbered from the second readout on.
    assert "trajectory may be wrong" in check(spiral(polar=uniform)).warnings[0]
    with pytest.raises(InputError, match="does not match the data"):
        check(np.roll(directions, 1, axis=0)).check_match()
