from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import emore
from emore import Trial, Tuning
from emore.engine.em import EmLoop
from emore.io.scan_file import write_scan
from emore_napari.cases.entry import UNFINISHED
from emore_napari.panels.signal_plots import draw_tuning
from emore_napari.running import worker
from tests.cli.test_recon import with_nan, without_self_gating
from tests.gui.conftest import ANSWER, QUICK, cells
from tests.phantoms import tiny


def iterations(entry):
    return len(entry.outline["emore"].history)


def test_run_updates_live_and_ends_with_the_core_image(
    user, station, scan_path, result_path, tmp_path, answers
):
    session, controls = station.session, station.docks.tune.controls
    assert not controls.run.isEnabled()
    entry = user.start_long_run(scan_path)
    user.click(controls.pause)
    user.reaches("paused")

    layers, plot = station.screen.display.layers, station.docks.signals.canvases["Breathing"]
    profiles = station.docks.profiles.canvas
    for _ in range(2):
        frame, profile = layers[0].data[0, 0], profiles.profiles[entry.key("emore")][0].values
        drawings, count = (
            plot.drawings,
            sum(len(m.history) for m in entry.outline.reconstructions.values()),
        )
        for _ in entry.outline.methods:
            count += 1
            user.click(controls.step)
            user.until(
                lambda n=count: (
                    n == sum(len(m.history) for m in entry.outline.reconstructions.values())
                )
            )
            user.reaches("paused")
        user.until(lambda before=drawings: plot.drawings > before)
        assert not np.array_equal(layers[0].data[0, 0], frame)
        assert not np.array_equal(profiles.profiles[entry.key("emore")][0].values, profile)

    session.set_params(QUICK)
    user.click(controls.run)
    controls.run.click()
    user.until(
        lambda: station.runner.job.entry is not entry and station.runner.status == "finished"
    )
    # The new J may have reached the paused run first, which then keeps its earlier state too.
    assert [item.name for item in session.case.entries][-2:] == ["Run 1", "Run 2"]
    assert [layer.name for layer in layers] == ["EMORe, coronal", "CS, coronal"]
    expected = emore.read_result(result_path)
    for layer, method in zip(layers, expected.methods, strict=True):
        np.testing.assert_allclose(
            layer.data.cine.magnitude, np.abs(expected[method].image), rtol=1e-4
        )
    bars = station.docks.signals.outlier_weight()
    np.testing.assert_array_equal(bars, expected["emore"].outlier_weight)

    station.docks.signals.span_menu(3, 4).actions()[1].trigger()
    answers.paths.append(tmp_path / "kept.h5")
    user.press("Save…")
    user.settle()
    station.viewer.open(tmp_path / "kept.h5", plugin="emore-napari")
    user.until(
        lambda: session.entry.file_name == "kept.h5" and len(session.view_state.view.shown) == 2
    )
    np.testing.assert_array_equal(station.docks.signals.outlier_weight(), bars)
    assert session.entry.motion.tolist()[-1] == [3, 4]
    user.press("Tune")
    for name, canvas in station.docks.signals.canvases.items():
        station.docks.signals.setCurrentWidget(canvas)
        canvas.redraw()
        assert bool(canvas.figure.axes) == (name != "Auto-tune")


def test_tuning_preview_and_history(user, station, scan_path, monkeypatch):
    session, tune, signals = station.session, station.docks.tune, station.docks.signals
    tab, history = tune.tuning, tune.history
    entry, case = user.run(scan_path), session.case
    tune.tabs.setCurrentWidget(history)
    user.click(history.keep)
    tune.tabs.setCurrentIndex(0)
    rejected, before = np.nanmean(signals.outlier_weight()), iterations(entry)
    user.type(tab.main.fields["tau"], "1.5")
    assert iterations(entry) == before
    assert np.nanmean(signals.outlier_weight()) > rejected + 0.05
    user.reaches("finished")
    assert iterations(entry) == before + 2
    assert [item.params.tau for item in entry.result["emore"].settings] == [3, 1.5]

    kept = case.entries[0]
    tune.tabs.setCurrentWidget(history)
    history.items[kept].setText(0, "<i>first</i>")
    user.until(lambda: kept.name == "<i>first</i>")
    user.click_line(history, kept, tick=True)
    assert (session.entry, len(station.screen.display.stacks)) == (kept, 4)
    user.click(history.restore)
    assert tab.main.fields["tau"].value == 3
    user.reaches("finished")
    assert iterations(entry) == before + 4

    monkeypatch.setattr(session.storage, "budget", 0)
    tab.method_boxes["emore-plus"].setChecked(True)
    user.reaches("finished")
    assert entry.key("emore-plus") in session.view_state.view.shown
    assert signals.method.currentData() == "emore"
    assert sum(row[3].startswith("EMORe+") for row in cells(signals.episodes.table)) >= 8
    tab.copy_command()
    assert "--method emore-plus" in QApplication.clipboard().text()

    tab.method_boxes["emore-plus"].setChecked(False)
    user.click(tune.controls.preview)
    user.reaches("finished")
    assert (session.entry.name, session.view_state.view.plane) == ("Preview 2", "axial")
    assert session.entry.result["cs"].image.shape[2] < tiny().scan.shape[0]
    user.settle()
    assert kept.result is None
    user.click_line(history, kept)
    assert (kept.result.params.tau, session.view_state.view.plane) == (3, "coronal")


def test_gating_can_be_corrected_before_a_run(user, station, scan_path):
    session, tab = station.session, station.docks.tune.scan
    user.open(scan_path)
    station.docks.tune.tabs.setCurrentIndex(1)
    before = session.case.gating
    tab.form.fields["flip_respiratory"].value = True
    user.type(tab.form.fields["cardiac_bins"], "10")
    station.docks.signals.span_menu(0, 2).actions()[2].trigger()
    tab.projection.redraw()
    tab.selector.onselect(0.2, 0.9)
    user.settle()
    assert (
        np.corrcoef(session.case.gating.respiratory_bin[600:], before.respiratory_bin[600:])[0, 1]
        < -0.9
    )
    assert not session.case.gating.fitted[:450].any()
    assert tab.form.fields["crop"].value == "0.2, 0.1"
    user.click(station.docks.tune.controls.run)
    user.reaches("finished")
    assert session.entry.result["cs"].image.shape[:3] == (4, 10, 14)


def test_bad_parameters_and_data_are_explained(user, station, scan_path, tmp_path):
    fields, controls = station.docks.tune.tuning.main.fields, station.docks.tune.controls
    user.open(scan_path)
    for name, bad, good, message in (
        ("tau", "0", "3", "greater than 0"),
        ("alpha_o", "0.5", "0.05", "add up to 1"),
    ):
        user.type(fields[name], bad)
        user.click(controls.run)
        assert message in user.notice
        assert not station.runner.computing
        user.type(fields[name], good)
        assert message not in user.notice
    for spoil, message in ((with_nan, "NaN"), (without_self_gating, "self-gating")):
        write_scan(tmp_path / "bad.h5", spoil(replace(tiny().scan)), overwrite=True)
        user.open(tmp_path / "bad.h5")
        assert message in user.notice
        assert (station.session.name, controls.run.isEnabled()) == ("bad.h5", False)
    user.choose("Case", "<b>tiny")
    assert [case.scan.path for case in station.session.cases] == [scan_path]


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError(), "out of memory"), (RuntimeError("cuFFT"), "cuFFT")]
)
def test_a_failing_worker_loses_nothing(
    user, station, scan_path, result_path, monkeypatch, error, message
):
    advance = EmLoop.advance

    def failing(loop):
        if loop.pilot and loop.counters.steps == 6:
            patch.setattr(worker, "CHECKPOINT_SECONDS", 0)
        if loop.pilot and loop.counters.steps == 8:
            raise error
        return advance(loop)

    user.open(scan_path)
    with monkeypatch.context() as patch:
        patch.setattr(EmLoop, "advance", failing)
        user.click(station.docks.tune.controls.run)
        user.until(lambda: message in user.notice and station.runner.status == "ended")
    assert station.session.entry.result["emore"].steps == 8
    assert station.session.entry.unfinished

    user.click(station.docks.tune.controls.resume)
    user.reaches("finished")
    expected = emore.read_result(result_path)["emore"].image
    np.testing.assert_array_equal(station.session.entry.result["emore"].image, expected)
    assert not station.session.case.scan.checkpoint.exists()


def test_interruptions_lose_nothing(own_user, scan_path, other_scan_path, tmp_path, answers):
    user, station = own_user, own_user.station
    session, controls = station.session, station.docks.tune.controls
    first, case = user.start_long_run(scan_path), session.case
    station.viewer.layers.clear()
    seen = iterations(first)
    user.until(lambda: iterations(first) > seen + 1 and not session.view_state.view.shown)
    session.view_state.toggle(first.key("cs"), True)
    assert len(station.viewer.layers) == 1

    user.click(controls.stop)
    user.reaches("stopped")
    assert first.result is not None and "The image so far is kept" in controls.status.text()
    user.click(controls.pause)
    user.reaches("running")

    user.open(other_scan_path)
    seen = iterations(first)
    user.until(lambda: iterations(first) > seen and f"Running {scan_path.name}" in user.notice)
    assert not (session.view_state.sources or controls.stop.isEnabled() or answers.asked)
    answers.planned += [ANSWER.Cancel, ANSWER.Yes]
    user.click(controls.run)
    assert scan_path.name in answers.asked[0] and station.runner.computing_case is case
    second = user.start_long_run(other_scan_path)
    assert first.result.scan_checksum != second.outline.scan_checksum
    assert station.docks.tune.history.items[first].text(1) == "unfinished\nnot saved"

    answers.planned.append(ANSWER.Cancel)
    assert not station.window.close()
    assert station.window.isVisible()
    user.click(controls.pause)
    user.reaches("running")
    answers.planned.append(ANSWER.Save)
    answers.paths.append(tmp_path)
    assert station.window.close()
    assert len(answers.asked) == 4
    assert "other.h5 · Run 1 (unfinished)" in answers.asked[-1]
    saved = [emore.read_result(tmp_path / f"{name}-Run-1.h5") for name in ("b-tiny-co", "other")]
    assert [result.scan_checksum for result in saved] == [one.key for one in session.cases]
    assert all(UNFINISHED in result.warnings for result in saved)


def test_a_stop_before_the_first_image_says_so(user, station, scan_path):
    controls = station.docks.tune.controls
    user.open(scan_path)
    user.click(controls.auto_tune)
    user.until(lambda: station.runner.job)
    user.click(controls.stop)
    user.reaches("stopped")
    for text in (controls.status.text(), station.screen.invitation.text()):
        assert text.startswith("Stopped before the first image.")


@pytest.mark.parametrize("moment", ["opening", "preparing", "iterating"])
def test_a_program_may_close_the_viewer_any_time(own_user, scan_path, monkeypatch, moment):
    monkeypatch.setattr("emore.phantom.demo.demo_scan_path", lambda preset: scan_path)
    station, runner = own_user.station, own_user.station.runner
    station.session.set_params(QUICK.updated(max_iterations=5000))
    station.run_demo()
    if moment != "opening":
        own_user.until(lambda: runner.job and (moment == "preparing" or runner.job.entry.outline))
    station.viewer.close()
    assert (runner.status, runner.computing_case) == ("ended", None)


def test_the_fields_show_what_auto_tune_chose_for_each_method(user, station, qtbot, scan_path):
    session, tune, signals = station.session, station.docks.tune, station.docks.signals
    form, controls = tune.tuning.main, tune.controls
    session.set_params(QUICK.updated(cardiac_bins=4, lambda_c=0.01))
    user.open(scan_path)
    place = form.fields["lambda_c"].native.geometry()
    user.click(controls.auto_tune)
    user.until(lambda: session.entry and session.entry.outline)
    entry = session.entry
    assert not session.view_state.view.shown
    assert signals.tabText(signals.currentIndex()) == "Auto-tune"
    # EMORe's search is cut short while it is still at τ, so only CS gets other λ.
    assert controls.auto_tune.text() == "Use best"
    user.click(controls.auto_tune)
    user.reaches("finished")

    def in_force():
        return [entry.result[method].params.lambda_c for method in ("emore", "cs")]

    own, (first, tuned) = form.method_fields["lambda_c", "cs"], in_force()
    assert [form.fields["lambda_c"].value, own.value] == [first, tuned] and tuned > first == 0.01
    assert form.labels["lambda_c"].text() == "λ_c  in EMORe"
    assert form.fields["lambda_c"].native.geometry() == place
    label = session.view_state.sources[entry.key("cs")].label
    assert f"λ_c {tuned:g}" in label.parameters
    assert f"{entry.result['cs'].held_out:.3f}" in label.score
    assert label.score in tune.history.details.text()
    tune.tuning.copy_command()
    assert "--auto-tune" in QApplication.clipboard().text()

    for field in (own, form.fields["lambda_c"]):
        qtbot.keyClick(field.native, Qt.Key.Key_Up)
    user.reaches("finished")
    assert in_force() == pytest.approx([0.02, tuned + 0.01])
    user.click(tune.tuning.undo)
    assert form.fields["lambda_c"].value == 0.01
    assert form.notes["lambda_c"].text() == f"On screen: EMORe 0.01, CS {tuned:g}"
    session.show(session.case, entry)
    assert [form.fields["lambda_c"].value, own.value] == pytest.approx(in_force())

    # Back to the value that the run was first given, which CS has never had.
    tune.tuning.use(QUICK.updated(cardiac_bins=4, lambda_c=0.01))
    user.reaches("finished")
    assert in_force() == [0.01, 0.01] and not own.native.isVisible()
    assert entry.result["cs"].params.lambda_s == QUICK.lambda_s


def test_the_tuning_plot_rings_its_lowest_point():
    values = {"tau": 3.0}
    trials = (
        Trial(values, held_out=2.0, rejected=0.1, clean_rejected=0.0),
        Trial(values, held_out=1.5, rejected=0.6, clean_rejected=0.5),
        Trial(values, held_out=1.0, rejected=0.1, clean_rejected=0.0, warm=True),
    )
    axes = Figure().subplots()
    draw_tuning(axes, "emore", Tuning(trials, chosen=0), "black")
    curve, ring = axes.lines
    assert list(curve.get_ydata()) == pytest.approx([2.0, 1.5 * (1 + 2 * 0.43)])
    assert list(ring.get_ydata()) == [2.0]
    assert "Lower is better" in axes.get_xlabel()
