"""The test that every automatic step must pass, and what the user is told of it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_1samp

import emore
from emore import Params
from emore.data.evidence import Finding, weigh
from emore.preprocess.survey import survey_scan
from emore.workflows.checkpoint import load_checkpoint, save_checkpoint
from emore.workflows.replay import replay
from tests.phantoms import tiny

CLAIM = Finding("correct_drift", "Drift", "Drift removed")
TIMES = np.arange(3200) / 10


def test_the_verdict_is_students_test_on_stretches_of_time():
    gains = np.random.default_rng(0).normal(0.02, 0.2, len(TIMES))
    found = weigh(CLAIM, TIMES, np.exp(gains), np.ones(len(TIMES)))
    expected = ttest_1samp(gains.reshape(32, -1).mean(axis=1), 0).statistic
    assert found.gain / found.standard_error == pytest.approx(expected)
    assert found.applied


def test_chance_seldom_passes_although_neighbours_in_time_are_alike():
    rng = np.random.default_rng(1)
    by_breath = rng.normal(0, 0.3, (1000, 80)).repeat(40, axis=1)
    assert sum(weigh(CLAIM, TIMES, np.exp(one), np.ones(3200)).applied for one in by_breath) <= 10


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), mean=st.floats(-0.1, 0.1), unit=st.floats(1e-12, 1e12))
def test_order_and_unit_do_not_matter_and_a_step_and_its_undoing_never_both_pass(seed, mean, unit):
    rng = np.random.default_rng(seed)
    without, order = rng.exponential(size=len(TIMES)), rng.permutation(len(TIMES))
    with_it = without * np.exp(rng.normal(mean, 0.3, len(TIMES)))
    found = weigh(CLAIM, TIMES, without, with_it)
    shuffled = weigh(CLAIM, TIMES[order], unit * without[order], unit * with_it[order])
    assert shuffled.standard_error == pytest.approx(found.standard_error)
    assert not (found.applied and weigh(CLAIM, TIMES, with_it, without).applied)


def test_one_spike_or_too_few_readouts_decide_nothing():
    without = np.ones(len(TIMES))
    without[7] = 1e12
    assert not weigh(CLAIM, TIMES, without, np.ones(len(TIMES))).applied
    assert (
        str(weigh(CLAIM, TIMES[:3], np.full(3, 9.0), np.ones(3))) == "Drift (could not be tested)"
    )


@pytest.mark.parametrize("fault", ["phase", "gain", "settling"])
def test_a_fault_of_the_self_gating_lines_alone_is_named_but_not_applied(fault):
    scan = tiny(motion=0.0).scan
    progress = np.linspace(-0.5, 0.5, scan.count)
    factors = {
        "phase": np.exp(0.5j * progress),
        "gain": 1 + 0.2 * progress,
        "settling": 1 + 2 * np.exp(-scan.times / 0.5),
    }[fault]
    factors = np.where(survey_scan(scan).self_gating, factors, 1)[:, None, None]
    survey = survey_scan(replace(scan, readouts=(scan.readouts * factors).astype(np.complex64)))
    found = survey.evidence[0]
    assert found.gain < 0 and not found.applied
    assert (survey.corrections, survey.factors, survey.left_out.any()) == ((), None, False)


def test_the_commands_and_the_file_give_the_evidence(cli, tmp_path):
    scan = tiny(motion=0.0, phase_drift=0.3).scan
    gain = np.where(survey_scan(scan).self_gating, np.linspace(0.9, 1.1, scan.count), 1)
    scan = replace(scan, readouts=(scan.readouts * gain[:, None, None]).astype(np.complex64))
    emore.write_scan(tmp_path / "scan.h5", scan)
    quick = ("--method", "cs", "--max-iterations", 0, "--initial-iterations", 1)
    said = cli("recon", tmp_path / "scan.h5", "-o", tmp_path / "result.h5", *quick).err
    for text in (said, *(cli("info", tmp_path / name).out for name in ("scan.h5", "result.h5"))):
        lines = [
            " ".join(line.split()) for line in text.splitlines() if "held-out readouts" in line
        ]
        assert [line[:22] for line in lines[:2]] == [
            "Corrected: Phase drift",
            "Not applied: Gain drif",
        ]
    result = emore.read_result(tmp_path / "result.h5")
    assert result.evidence == survey_scan(scan).evidence
    assert result.corrections == (result.evidence[0].correction,)


def test_tau_is_raised_before_the_run_where_it_would_reject_a_still_scan(tmp_path):
    phantom = tiny(motion=0.0, snr_db=42.0, noise_scan=True)
    params = Params(max_iterations=4)
    run = emore.Run(phantom.scan, params, "emore")
    next(progress for progress in run if progress.stage == "started")
    assert "were raised before the run" in run.result(images=False)["emore"].warnings[0]
    save_checkpoint(run, tmp_path / "saved")
    resumed = load_checkpoint(tmp_path / "saved", phantom.scan)
    list(resumed)
    raised = resumed.result()["emore"]
    paper = emore.reconstruct(phantom.scan, params.updated(adapt_tau=False), "emore")
    assert raised.params.tau > paper["emore"].params.tau == 3
    ours, theirs = (
        emore.score(one, "emore", phantom.truth, ssim=False) for one in (resumed.result(), paper)
    )
    assert ours.clean_rejected < 0.25 < theirs.clean_rejected
    assert ours.heart_psnr > theirs.heart_psnr + 0.5
    again = replay(phantom.scan, resumed.result())["emore"]
    np.testing.assert_array_equal(again.image, raised.image)
    assert again.evidence == raised.evidence != ()


def test_a_chosen_tau_is_kept_and_the_warning_comes_before_the_run(cli, tmp_path):
    emore.write_scan(tmp_path / "scan.h5", tiny(motion=0.0, snr_db=42.0, noise_scan=True).scan)
    flags = ("--method", "emore", "--cardiac-bins", 5, "--max-iterations", 2, "--tau", 3.5)
    said = cli("recon", tmp_path / "scan.h5", "-o", tmp_path / "result.h5", *flags).err
    assert said.index("--auto-tune") < said.index("first image")
    assert emore.read_result(tmp_path / "result.h5")["emore"].params.tau == 3.5
