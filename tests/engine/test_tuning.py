"""The held-out misfit, the preview, auto-tune, and EMORe+'s own λ."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import spearmanr

import emore
from emore import InputError, Params
from emore.engine.e_step import evenly_rejected
from emore.engine.holdout import Holdout
from emore.methods.plus.misfit import Repeats
from emore.trajectories.cartesian.prepared import sampled_planes, thinned
from emore.view.cine import Cine
from emore.workflows.checkpoint import load_checkpoint, save_checkpoint
from emore.workflows.replay import replay
from tests.engine.problems import KERNELS, complex_noise, random_problem
from tests.phantoms import tiny

FEW_BINS = Params(cardiac_bins=6, respiratory_bins=2)


def scaled(params, factor):
    names = ("lambda_s", "lambda_c", "lambda_r")
    return params.updated(**{name: factor * getattr(params, name) for name in names})


@pytest.fixture(scope="module")
def prepared():
    return emore.prepare_scan(tiny().scan)


@pytest.fixture(scope="module")
def tuned():
    return emore.auto_tune(tiny().scan, scaled(FEW_BINS, 1 / 8).updated(max_iterations=6))


@pytest.mark.parametrize("size", [1, 7, 12, 20, 33, 90, 256])
def test_pilot_planes_are_even_and_centred(size):
    planes = range(size)[sampled_planes(size)]
    assert min(size, 6) <= len(planes) <= 11
    assert planes[len(planes) // 2] == size // 2


@pytest.mark.parametrize("unmeasured", [0, 16])
def test_pilot_planes_keep_the_noise_level(unmeasured):
    whole = random_problem((64, 4, 4), count=400, unmeasured=unmeasured)
    noise = [
        KERNELS.residuals(one, np.zeros(one.image_shape, np.complex64)).mean()
        for one in (whole, thinned(whole))
    ]
    assert noise == pytest.approx([9, 9], rel=0.03)


def test_the_score_ranks_settings_as_the_truth_does(prepared):
    settings = [("cs", 1 / 4), ("cs", 1), ("cs", 4), ("emore-plus", 1), ("emore-plus", 32)]
    results = [emore.reconstruct(prepared, scaled(Params(), k), name) for name, k in settings]
    errors = [-emore.score(r, r.methods[0], tiny().truth, ssim=False).psnr for r in results]
    assert spearmanr(errors, [r[r.methods[0]].held_out for r in results]).statistic >= 0.89


def test_rejecting_data_does_not_pay():
    prepared = emore.prepare_scan(tiny(motion=0.0, snr_db=15).scan)
    usual, harsh = (
        emore.reconstruct(prepared, Params(preview=True, max_iterations=8, **prior), "emore")
        for prior in ({}, {"tau": 1, "alpha_g": 0.2, "alpha_o": 0.78})
    )
    assert harsh["emore"].history[-1].rejected > 0.4
    assert harsh["emore"].held_out > usual["emore"].held_out


def test_held_out_readouts_do_not_reach_the_pilot_but_do_reach_the_image(prepared):
    params, data = Params(max_iterations=1), prepared.data.copy()
    data[:, Holdout.of(prepared, None).held] *= 2
    changed = replace(prepared, data=data)
    for preview in (True, False):
        first, second = (
            emore.reconstruct(one, params.updated(preview=preview), "cs")["cs"]
            for one in (prepared, changed)
        )
        assert np.allclose(first.image, second.image, rtol=1e-3) == preview
        assert second.held_out > 2 * first.held_out


def test_the_preview_predicts_the_run_and_lies_in_its_place(prepared):
    full, preview = (
        emore.reconstruct(prepared, Params(preview=on), "emore") for on in (False, True)
    )
    shares = [result["emore"].history[-1].rejected for result in (full, preview)]
    assert shares[1] == pytest.approx(shares[0], abs=0.05)
    whole, thin = Cine.of(full, "emore"), Cine.of(preview, "emore")
    for index in (1, 5, 8):
        x = whole.index(thin.position((index, 0, 0)))[0]
        assert x == pytest.approx(round(x))
        plane = whole.magnitude[:, :, round(x)]
        assert np.linalg.norm(thin.magnitude[:, :, index] - plane) < 0.1 * np.linalg.norm(plane)


def test_auto_tune_improves_each_method_in_its_own_way(tuned):
    for method, tuning in tuned.tunings.items():
        assert tuning.trials[tuning.chosen].held_out < 0.95 * tuning.trials[0].held_out
        costs = [trial.cost for trial in tuning.trials if not trial.warm]
        assert tuning.trials[tuning.chosen].cost == min(costs)
        assert tuned[method].params == tuned.params.updated(**tuning.values)
    assert tuned["cs"].params.tau == 3
    assert tuned["cs"].params.lambda_c > tuned["emore"].params.lambda_c
    clean = ~tiny().truth.corrupt
    assert np.nanmean(tuned["emore"].outlier_weight[clean]) < 0.1


def test_what_was_tuned_is_stored_and_replays(tuned, tmp_path):
    tuned.save(tmp_path / "tuned.h5")
    stored = emore.read_result(tmp_path / "tuned.h5")
    assert stored.tunings == tuned.tunings
    again = replay(tiny().scan, stored)
    for method in tuned:
        np.testing.assert_array_equal(again[method].image, tuned[method].image)


def test_tuning_can_be_cut_short_resumed_and_overridden(tmp_path):
    params = scaled(FEW_BINS, 1 / 8).updated(auto_tune=True, max_iterations=2)
    run = emore.Run(tiny().scan, params, "cs")
    for progress in run:
        if progress.message.endswith("trial 2"):
            run.finish_tuning()
        if progress.stage == "started":
            break
    (tuning,) = run.result().tunings.values()
    assert (len(tuning.trials), tuning.chosen) == (2, 1)
    save_checkpoint(run, tmp_path / "saved")
    with load_checkpoint(tmp_path / "saved", tiny().scan) as resumed:
        resumed.retune(params.updated(lambda_s=0.5))
        list(resumed)
    assert resumed.result().tunings == {"cs": tuning}
    assert resumed.result()["cs"].params == scaled(params, 2).updated(lambda_s=0.5)


@pytest.mark.parametrize("side_by_side", [True, False])
def test_one_method_can_be_retuned_alone_and_that_replays(side_by_side):
    params = FEW_BINS.updated(initial_iterations=2, max_iterations=1, pilot=False)
    run = emore.Run(tiny().scan, params, side_by_side=side_by_side)
    list(run)
    before = run.result()
    run.schedule.retune_method("emore", {"lambda_c": 0.7})
    list(run)
    after = run.result()
    assert [after[method].params.lambda_c for method in ("emore", "cs")] == [0.7, params.lambda_c]
    np.testing.assert_array_equal(after["cs"].image, before["cs"].image)
    assert not np.array_equal(after["emore"].image, before["emore"].image)
    np.testing.assert_array_equal(replay(tiny().scan, after)["emore"].image, after["emore"].image)


def test_auto_tune_says_when_it_cannot_work():
    with pytest.raises(InputError, match="still image cannot be auto-tuned"):
        Params(still=True, auto_tune=True)
    with pytest.raises(InputError, match="not your own regulariser"):
        emore.Run(tiny().scan, Params(auto_tune=True), regulariser=emore.Regulariser())


def test_repeats_measure_what_varies_within_a_bin():
    prepared = random_problem((8, 3, 3), bins=(1, 2), count=2000)
    fixed = 50 * complex_noise(np.random.default_rng(1), 8, 9, 3)
    prepared.data[...] += fixed[:, prepared.locations]
    prepared.data[...] *= np.exp(1j * np.arange(2000))[:, None]
    repeats = Repeats.of(prepared, prepared.gating.assignment(), threads=1)
    assert repeats.variances.mean() == pytest.approx(9, rel=0.05)
    assert replace(repeats, signal=24.0).lambda_scale(np.ones(2000)) == pytest.approx(3, rel=0.05)
    assert repeats.lambda_scale(np.zeros(2000)) == 1


def test_emore_plus_is_no_worse_on_a_cleaner_scan():
    def psnr(snr_db, **changes):
        phantom = tiny(snr_db=snr_db)
        result = emore.reconstruct(phantom.scan, Params(**changes), "emore-plus")
        return emore.score(result, "emore-plus", phantom.truth, ssim=False).psnr

    cleaner = psnr(38.0)
    assert cleaner > psnr(30.0) - 0.3
    assert cleaner > psnr(38.0, follow_misfit=False) + 0.3


def test_even_rejection_is_told_from_episodes():
    times = np.arange(0, 100, 0.004)
    assert evenly_rejected(times, times % 20 < 10) == 0
    assert evenly_rejected(times, np.full(len(times), 0.3)) == pytest.approx(0.3)
    params = FEW_BINS.updated(preview=True, max_iterations=5)
    (warning, *_) = emore.reconstruct(tiny(motion=0).scan, params, "emore")["emore"].warnings[::-1]
    assert "not bulk motion" in warning
    assert "--auto-tune" in warning
