"""Telling poses from breathing, in self-gating lines that are made up here."""

from dataclasses import replace

import numpy as np
import pytest

import emore
from emore import Params
from emore.analysis.metrics.truth import gating_accuracy
from emore.methods.plus.episodes import DEEP_BREATH, EpisodeModel
from emore.preprocess.gating.motion import Motion
from emore.preprocess.gating.poses import find_poses, resting
from emore.preprocess.gating.series import Series
from emore.preprocess.survey import survey_scan
from tests.engine.problems import complex_noise
from tests.phantoms import tiny

TIMES = np.arange(0, 148, 0.05)
BAND = Params().respiratory_band


def motion_of(poses, *, steps=False, speed=1.0, seed=0):
    """Each pose has a level and a direction of breathing; a fraction lies between two poses."""
    rng = np.random.default_rng(seed)
    levels, breaths = 3 * complex_noise(rng, 8, 60), complex_noise(rng, 8, 60)
    depth = 3 * np.sin(np.pi * np.cumsum(rng.uniform(0.7, 1.3, len(TIMES))) * 0.05 / 4.2) ** 4
    depth = np.floor(depth) if steps else depth
    shares = np.maximum(0, 1 - np.abs(poses[:, None] - np.arange(8)))
    lines = 100 + shares @ levels + depth[:, None] * (shares @ breaths)
    lines += np.outer(np.sin(2 * np.pi * TIMES / 0.83), 0.3 * complex_noise(rng, 60))
    lines += 0.02 * complex_noise(rng, *lines.shape)
    return Motion.of(Series.of(TIMES / speed, lines.reshape(len(TIMES), 2, -1)))


@pytest.mark.parametrize("steps", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_rest_holds_the_most_data_and_breaths_are_no_poses(steps, seed):
    true = np.searchsorted([31, 86, 117], TIMES)
    motion = motion_of(true, steps=steps, seed=seed)
    poses = find_poses(motion, BAND)
    assert np.mean(resting(motion, poses) == (true == 1)) > 0.98
    for pose in range(4):
        labels = poses.labels[(true == pose) & (poses.labels >= 0)]
        # The peaks of a few breaths may be set apart in a short pose, and are then only rejected.
        assert np.mean(labels == np.median(labels)) > 0.9


def test_a_pose_that_is_often_visited_does_not_outrank_a_longer_one():
    true = np.where(TIMES < 60, 1, np.where((TIMES - 60) % 22 < 11, 0, 2))
    assert np.mean(find_poses(motion_of(true), BAND).at_rest == (true == 1)) > 0.98


def test_a_gentle_move_is_a_change_of_pose():
    true = np.interp(TIMES, [30, 32, 60, 62], [0, 1, 1, 0])
    motion = motion_of(true)
    at_rest = resting(motion, find_poses(motion, BAND))
    assert at_rest[true == 0].mean() > 0.97 and not at_rest[true == 1].any()


def test_an_infants_breaths_are_measured_in_its_own_band():
    true = np.searchsorted([100], TIMES)
    adult = find_poses(motion_of(true), BAND)
    infant = find_poses(motion_of(true, speed=4), (0.4, 2.0))
    assert infant.breathing == pytest.approx(adult.breathing, rel=0.1)
    assert np.mean(infant.at_rest == (true == 0)) > 0.98


@pytest.mark.parametrize(("misfit", "rejected"), [(0.9, False), (3.0, True)])
def test_the_image_decides_on_a_deep_breath(misfit, rejected):
    deep = (TIMES > 50) & (TIMES < 53)
    model = EpisodeModel.of(TIMES, np.zeros(len(TIMES)), np.where(deep, DEEP_BREATH, 0))
    assert (model.episode_probability(np.where(deep, misfit, 0.9))[deep].mean() > 0.5) == rejected


def test_cheyne_stokes_breathing_is_no_pose(tmp_path):
    seconds = np.arange(0, 70, 0.04)
    waxing = 0.25 + np.sin(np.pi * seconds / 32) ** 4
    trace = np.column_stack([seconds, waxing * np.sin(np.pi * seconds / 3.2) ** 2])
    np.savetxt(tmp_path / "trace.csv", trace, delimiter=",")
    scan = tiny(motion=0.0, readouts=16_000, breathing=tmp_path / "trace.csv").scan
    made = emore.reconstruct(scan, Params(max_iterations=2, preview=True), "emore-plus")
    assert made["emore-plus"].evidence == ()
    assert made["emore-plus"].history[-1].rejected < 0.1


@pytest.mark.parametrize(("period", "depth"), [(3.01, 0.3), (0.733, 0.1)])
def test_preparation_pulses_pass_for_neither_breathing_nor_heartbeat(period, depth):
    phantom = tiny(motion=0.0)
    recovery = 1 - depth * np.exp(-(phantom.scan.times % period) / (0.3 * period))
    readouts = phantom.scan.readouts * recovery[:, None, None].astype(np.float32)
    survey = survey_scan(replace(phantom.scan, readouts=readouts))
    assert survey.corrections[0].startswith(f"Preparation pulses every {period:.2f} s")
    assert "may have ghosts" in survey.warnings[0]
    gating, plain = survey.gate(Params()), emore.gate_scan(phantom.scan)
    assert np.corrcoef(gating.respiratory.values, plain.respiratory.values)[0, 1] > 0.9
    assert gating_accuracy(gating, phantom.truth)[1] > 0.9
