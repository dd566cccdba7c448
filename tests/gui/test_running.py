from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QMessageBox

import emore
from emore.io.scan_file import write_scan
from emore.recon.em import EmLoop
from emore_napari import closing, worker
from tests.cli.test_recon import with_nan, without_self_gating
from tests.gui.conftest import QUICK
from tests.phantoms import tiny

ANSWER = QMessageBox.StandardButton


def iterations(entry):
    return len(entry.outline["emore"].history)


def test_run_updates_live_and_ends_with_the_core_image(
    user, station, scan_path, tmp_path, monkeypatch
):
    session, controls = station.session, station.dock.controls
    assert not controls.run.isEnabled()
    entry = user.start_long_run(scan_path)
    user.click(controls.pause)
    user.reaches("paused")

    layers, plot = station.screen.display.layers, station.signals.canvases["Breathing"]
    profiles = station.screen.profiles.canvas
    for _ in range(3):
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
    user.until(lambda: station.runner.entry is not entry and station.runner.status == "finished")
    # The new J may have reached the paused run first, which then keeps its earlier state too.
    assert [item.name for item in session.history.entries][-2:] == ["Run 1", "Run 2"]
    assert [layer.name for layer in layers] == ["EMORe, coronal", "CS, coronal"]
    expected = emore.reconstruct(tiny().scan, QUICK, device="cpu")
    for layer, method in zip(layers, expected.methods, strict=True):
        np.testing.assert_allclose(
            layer.data.cine.magnitude, np.abs(expected[method].image), rtol=1e-4
        )
    bars = station.signals.outlier_weight()
    np.testing.assert_array_equal(bars, expected["emore"].outlier_weight)

    station.signals.span_menu(3, 4).actions()[1].trigger()
    monkeypatch.setattr(closing, "ask_to_save", lambda *_: tmp_path / "kept.h5")
    user.click(station.dock.save_button)
    user.settle()
    station.viewer.open(tmp_path / "kept.h5", plugin="emore-napari")
    user.until(lambda: session.current.name == "kept" and len(session.review.view.shown) == 2)
    np.testing.assert_array_equal(station.signals.outlier_weight(), bars)
    assert session.current.motion.tolist()[-1] == [3, 4]
    for name, canvas in station.signals.canvases.items():
        station.signals.setCurrentWidget(canvas)
        canvas.redraw()
        assert bool(canvas.figure.axes) == (name != "Auto-tune")


def test_tuning_preview_and_history(user, station, scan_path):
    session, tab, history = station.session, station.dock.tuning, station.dock.history
    entry = user.run(scan_path)
    user.click(history.keep)
    rejected, before = np.nanmean(station.signals.outlier_weight()), iterations(entry)
    user.type(tab.main.fields["tau"], "1.5")
    assert iterations(entry) == before
    assert np.nanmean(station.signals.outlier_weight()) > rejected + 0.05
    user.until(lambda: iterations(entry) == before + 4 and station.runner.status == "finished")
    assert [item.params.tau for item in entry.result["emore"].settings] == [3, 1.5]

    kept = session.history.entries[0]
    history.list.item(0).setText("<i>first</i>")
    user.until(lambda: kept.name == "<i>first</i>")
    session.show(kept, beside=True)
    user.until(lambda: len(station.screen.display.layers) == 4)
    history.list.setCurrentRow(0)
    user.click(history.restore)
    user.until(lambda: tab.main.fields["tau"].value == 3)

    session.history.budget = 0
    user.until(lambda: iterations(entry) == before + 8 and station.runner.status == "finished")
    tab.method_boxes["emore-plus"].setChecked(True)
    user.until(lambda: "emore-plus" in entry.result.methods and station.runner.status == "finished")
    assert entry.key("emore-plus") in session.review.view.shown
    user.click(station.dock.controls.preview)
    user.until(lambda: session.current.name == "Preview 2" and station.runner.status == "finished")
    assert session.current.result["cs"].image.shape[2] < tiny().scan.shape[0]
    station.signals.method.setCurrentIndex(station.signals.method.findData("emore-plus"))
    station.signals.refresh()
    assert station.signals.episodes.rowCount() >= 8
    user.settle()
    assert kept.result is None
    session.show(kept)
    user.until(lambda: kept.result is not None)
    assert kept.result.params.tau == 3

    tab.copy_command()
    assert "--method emore-plus" in QApplication.clipboard().text()


def test_gating_can_be_corrected_before_a_run(user, station, scan_path):
    session, tab = station.session, station.dock.scan
    user.open(scan_path)
    station.dock.tabs.setCurrentIndex(1)
    before = session.gating
    tab.form.fields["flip_respiratory"].value = True
    user.type(tab.form.fields["cardiac_bins"], "10")
    station.signals.span_menu(0, 2).actions()[2].trigger()
    tab.projection.redraw()
    tab.selector.onselect(0.2, 0.9)
    user.settle()
    assert (
        np.corrcoef(session.gating.respiratory_bin[600:], before.respiratory_bin[600:])[0, 1] < -0.9
    )
    assert not session.gating.fitted[:450].any()
    assert tab.form.fields["crop"].value == "0.2, 0.1"
    user.click(station.dock.controls.run)
    user.reaches("finished")
    assert session.current.result["cs"].image.shape[:3] == (4, 10, 14)


def test_bad_parameters_and_data_are_explained(user, station, scan_path, tmp_path):
    fields, controls = station.dock.tuning.main.fields, station.dock.controls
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
    assert station.session.open_scan.path == scan_path


@pytest.mark.parametrize(
    ("error", "message"), [(MemoryError(), "out of memory"), (RuntimeError("cuFFT"), "cuFFT")]
)
def test_a_failing_worker_loses_nothing(user, station, scan_path, monkeypatch, error, message):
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
        user.click(station.dock.controls.run)
        user.until(lambda: message in user.notice and station.runner.status == "ended")
    assert station.session.current.result["emore"].steps == 8

    user.click(station.dock.controls.resume)
    user.reaches("finished")
    expected = emore.reconstruct(tiny().scan, QUICK, device="cpu")["emore"].image
    np.testing.assert_array_equal(station.session.current.result["emore"].image, expected)
    assert not station.session.open_scan.checkpoint.exists()


def test_interruptions_lose_nothing(user, station, scan_path, tmp_path, answers, monkeypatch):
    session, (planned, asked) = station.session, answers
    first = user.start_long_run(scan_path)
    station.viewer.layers.clear()
    seen = iterations(first)
    user.until(lambda: iterations(first) > seen + 1 and not session.review.view.shown)
    session.review.toggle(first.key("cs"), True)
    assert len(station.viewer.layers) == 1

    user.click(station.dock.controls.stop)
    user.reaches("stopped")
    assert first.result is not None
    user.click(station.dock.controls.pause)
    user.reaches("running")

    write_scan(tmp_path / "other.h5", tiny(motion=0.0).scan)
    second = user.start_long_run(tmp_path / "other.h5")
    assert session.history.entries == [first, second]
    assert first.result.scan_checksum != second.outline.scan_checksum

    planned.append(ANSWER.Cancel)
    assert not station.window.close()
    assert station.window.isVisible()
    user.click(station.dock.controls.pause)
    user.reaches("running")
    planned.append(ANSWER.Save)
    monkeypatch.setattr(closing, "ask_for_folder", lambda *_: [tmp_path])
    assert station.window.close()
    assert len(asked) == 2
    assert "Run 2 · other.h5" in asked[1]
    saved = [emore.read_result(path) for path in tmp_path.glob("*-Run-?.h5")]
    assert {result.scan_checksum for result in saved} == {first.subject, second.subject}


@pytest.mark.parametrize("moment", ["opening", "preparing", "iterating"])
def test_a_program_may_close_the_viewer_any_time(user, station, scan_path, monkeypatch, moment):
    monkeypatch.setattr("emore.phantom.demo.demo_scan_path", lambda preset: scan_path)
    runner = station.runner
    station.session.set_params(QUICK.updated(max_iterations=5000))
    station.run_demo()
    if moment != "opening":
        user.until(lambda: runner.entry and (moment == "preparing" or runner.entry.outline))
    station.viewer.close()
    assert (runner.status, runner.computing) == ("ended", False)


def test_auto_tune_shows_its_curve_and_can_be_cut_short(user, station, scan_path):
    session, controls, signals = station.session, station.dock.controls, station.signals
    session.set_params(QUICK.updated(cardiac_bins=6, lambda_c=0.01))
    user.open(scan_path)
    station.runner.choose_methods(["cs"])
    user.click(controls.auto_tune)
    user.until(lambda: session.current and session.current.outline)
    assert not session.review.view.shown
    assert signals.tabText(signals.currentIndex()) == "Auto-tune"
    user.until(lambda: len(session.current.outline.tunings["cs"].trials) > 1)
    if controls.auto_tune.text() == "Use best":
        user.click(controls.auto_tune)
    user.reaches("finished")
    made = session.current.result["cs"]
    label = session.review.sources[session.current.key("cs")].label
    assert f"λ_c {made.params.lambda_c:g}" in label.parameters
    assert f"{made.held_out:.3f}" in label.score
    assert label.score in station.dock.history.details.text()

    user.click(station.dock.history.restore)
    user.settle()
    assert session.params == made.params.updated(auto_tune=False)
    user.reaches("finished")
    user.click(controls.preview)
    user.until(lambda: session.review.view.plane == "axial" and station.runner.status == "finished")
    user.click(controls.run)
    user.until(lambda: session.review.view.plane == "coronal")
