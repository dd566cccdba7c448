from dataclasses import replace
from itertools import islice

import h5py
import numpy as np
import pytest

import emore
from emore import InputError, Params, Run
from emore.data.scan import ExternalGating
from emore.workflows import memory
from emore.workflows.checkpoint import load_checkpoint, save_checkpoint
from emore.workflows.replay import replay
from tests.phantoms import tiny

QUICK = Params(
    initial_iterations=3, inner_iterations=2, max_iterations=3, cardiac_bins=8, respiratory_bins=2
)


@pytest.fixture(scope="module")
def scan():
    return tiny(motion=0.2, seed=100).scan


@pytest.fixture(scope="module")
def result(scan):
    return emore.reconstruct(scan, QUICK)


def distance(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


def advance(run, steps):
    while not run.started:
        next(run)
    assert len(list(islice(run, steps))) == steps


def finish(run):
    list(run)
    return run.result()


def test_the_result_has_the_promised_layout(scan, result):
    assert result.methods == ("emore", "cs")
    for made in result.reconstructions.values():
        assert (made.image.shape, made.image.dtype) == ((2, 8, *scan.shape), np.complex64)
        np.testing.assert_array_equal(np.isnan(made.outlier_weight), result.gating.self_gating)
    fitted, made = result.gating.fitted, result["emore"]
    np.testing.assert_allclose(
        made.weights[fitted].sum(axis=1) + made.outlier_weight[fitted], 1, atol=1e-5
    )
    assert not result["cs"].outlier_weight[fitted].any()


def test_progress_rises_to_one(scan):
    records = list(Run(scan, QUICK.updated(tolerance=0)))
    fractions = [record.fraction for record in records]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert [(r.stage, r.iteration) for r in records if r.method == "cs" and r.stage != "step"] == [
        ("started", 0),
        *[("iteration", number) for number in range(3)],
        ("finished", 3),
    ]


def test_the_steps_to_go_follow_a_run_that_is_longer_than_usual(scan, monkeypatch):
    # The score would end this run early.
    monkeypatch.setattr("emore.engine.em.EmLoop._stopped_improving", lambda _: False)
    run = Run(scan, QUICK.updated(max_iterations=200), "cs")
    estimates = [run.schedule.steps_to_go() for progress in run if progress.iteration > 4]
    assert 10 < len(estimates) < 300
    assert len(estimates) / 3 < estimates[0] < 3 * len(estimates)


def test_a_small_change_stops_the_run(scan):
    history = emore.reconstruct(scan, Params(tolerance=1e-4), "cs")["cs"].history
    assert history[-1].change < 1e-4 <= min(item.change for item in history[1:-1])


@pytest.mark.parametrize("options", [{"regulariser": emore.Denoiser(lambda x, _: x)}, {}])
def test_without_a_proxy_the_threshold_is_eta(scan, options):
    params = QUICK.updated(still=not options, tolerance=1e-3, max_iterations=30)
    changes = [one.change for one in emore.reconstruct(scan, params, "cs", **options)["cs"].history]
    assert changes[-1] < 1e-3 <= min(changes[1:-1], default=1)


@pytest.mark.parametrize("method", ["cs", "emore-plus"])
def test_a_default_run_stops_early_and_is_as_good_as_a_long_one(method):
    phantom = tiny(motion=0.0)
    short, long = (
        emore.reconstruct(phantom.scan, params, method)
        for params in (Params(), Params(tolerance=0, max_iterations=20))
    )
    assert len(short[method].history) < 12
    ours, best = (emore.score(one, method, phantom.truth, ssim=False) for one in (short, long))
    assert ours.psnr > best.psnr - 0.2 and ours.heart_psnr > best.heart_psnr - 0.2


def test_full_trust_in_gating_is_cs(scan, result):
    trusting = emore.reconstruct(scan, QUICK.updated(alpha_g=1, alpha_o=0), "emore")
    assert distance(trusting["emore"].image, result["cs"].image) < 1e-5
    assert distance(result["emore"].image, result["cs"].image) > 1e-2


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_the_data_only_scales_the_image(scan, result, factor):
    scaled = replace(scan, readouts=scan.readouts[:] * np.float32(factor))
    made = emore.reconstruct(scaled, QUICK, "emore")["emore"]
    assert distance(made.image / factor, result["emore"].image) < 1e-3
    np.testing.assert_allclose(made.outlier_weight, result["emore"].outlier_weight, atol=0.02)


def test_side_by_side_alternates_and_gives_the_same_images(scan, result):
    run = Run(scan, QUICK, side_by_side=True)
    order = [record.method for record in run if record.stage == "iteration"]
    assert order[:4] == ["emore", "cs", "emore", "cs"]
    for method in result.methods:
        np.testing.assert_array_equal(run.result()[method].image, result[method].image)
        np.testing.assert_allclose(run.magnitude(method), np.abs(result[method].image), rtol=1e-5)


def test_retuning_continues_and_can_be_replayed(scan, result, tmp_path):
    run = Run(scan, QUICK, side_by_side=True)
    advance(run, 11)
    run.retune(QUICK.updated(lambda_s=0.2))
    cs_steps = finish(run)["cs"].steps
    run.retune(run.params.updated(tau=6))
    tuned = finish(run)
    assert tuned["cs"].steps == cs_steps
    assert [item.params.tau for item in tuned["emore"].settings] == [3, 3, 6]
    assert tuned["emore"].history[-1].rejected < result["emore"].history[-1].rejected

    tuned.save(tmp_path / "tuned.h5")
    again = replay(scan, emore.read_result(tmp_path / "tuned.h5"))
    for method in tuned.methods:
        np.testing.assert_array_equal(again[method].image, tuned[method].image)


def test_a_method_without_its_state_starts_again_when_retuned(scan):
    run, smoother = Run(scan, QUICK), QUICK.updated(lambda_s=0.2)
    finish(run)
    run.retune(smoother)
    retuned, fresh = finish(run), emore.reconstruct(scan, smoother, "emore")
    np.testing.assert_array_equal(retuned["emore"].image, fresh["emore"].image)
    assert retuned["cs"].settings[-1].params == smoother
    assert retuned["cs"].steps > retuned["cs"].settings[-1].step


def test_extending_adds_iterations(scan):
    run = Run(scan, QUICK.updated(tolerance=0), "cs")
    finish(run)
    run.extend()
    assert finish(run)["cs"].history[-1].number == 6


def test_bins_cannot_change_during_a_run(scan):
    with pytest.raises(InputError, match="cardiac_bins cannot change"):
        Run(scan, QUICK).retune(QUICK.updated(cardiac_bins=9))


@pytest.mark.parametrize("steps", [2, 7, 17])
def test_a_checkpoint_continues_to_the_same_result(scan, result, tmp_path, steps):
    run = Run(scan, QUICK)
    advance(run, steps)
    save_checkpoint(run, tmp_path / "saved")
    resumed = finish(load_checkpoint(tmp_path / "saved", scan))
    for method in result.methods:
        np.testing.assert_array_equal(resumed[method].image, result[method].image)
        np.testing.assert_array_equal(resumed[method].outlier_weight, result[method].outlier_weight)


def test_a_checkpoint_of_other_data_is_refused(scan, tmp_path):
    run = Run(scan, QUICK)
    advance(run, 1)
    save_checkpoint(run, tmp_path / "saved")
    with pytest.raises(InputError, match="another scan"):
        load_checkpoint(tmp_path / "saved", replace(scan, readouts=2 * scan.readouts[:]))
    triggers = ExternalGating(triggers=np.arange(0, scan.times[-1], 0.9))
    with pytest.raises(InputError, match="other bins"):
        load_checkpoint(tmp_path / "saved", replace(scan, external=triggers))


def test_an_earlier_releases_checkpoint_goes_on_although_its_bins_differ(scan, result, tmp_path):
    run = Run(scan, QUICK)
    advance(run, 7)
    save_checkpoint(run, tmp_path / "saved")
    with h5py.File(tmp_path / "saved", "r+") as file:
        del file["adaptations"], file["loops/emore/data_dual"]
        file.attrs["bins_checksum"] = "another"
        file["loops/emore/data_dual"] = np.zeros((1, 1, 1), np.complex64)
    resumed = finish(load_checkpoint(tmp_path / "saved", scan))
    assert "earlier release" in resumed.warnings[-1]
    assert distance(resumed["emore"].image, result["emore"].image) < 0.05


def test_a_replay_that_gives_other_images_says_so(scan, result):
    other = replace(result["cs"], image=1.02 * result["cs"].image)
    assert "differs" in replay(scan, replace(result, reconstructions={"cs": other})).warnings[-1]


def test_a_run_that_cannot_fit_is_refused_at_once(scan, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 10**7)
    with pytest.raises(InputError, match=r"needs about .* crop the readout"):
        Run(scan)


def test_nan_is_located(scan):
    readouts = scan.readouts[:].copy()
    readouts[1234, 1, 5] = np.nan
    run = Run(replace(scan, readouts=readouts))
    for _ in range(2):
        with pytest.raises(InputError, match=r"readout 1234 .* NaN"):
            list(run)


@pytest.mark.parametrize("bins", [(1, 1), (1, 5), (3, 1)])
def test_any_bin_counts_work(scan, bins):
    params = QUICK.updated(respiratory_bins=bins[0], cardiac_bins=bins[1])
    image = emore.reconstruct(scan, params, "emore")["emore"].image
    assert image.shape[:2] == bins
    assert np.isfinite(image).all()
