"""The window loses nothing, and says what it shows."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

import emore
from emore.io.scan_file import write_scan
from emore_napari import closing, common
from emore_napari.plots.drawings import retunings
from emore_napari.widgets import export
from tests.phantoms import tiny

ANSWER = QMessageBox.StandardButton
CONTROL = Qt.KeyboardModifier.ControlModifier


def scroll(widget, notches, modifier=Qt.KeyboardModifier.NoModifier):
    at, step = QPointF(widget.rect().center()), QPoint(0, 120 * notches)
    phase = Qt.ScrollPhase.NoScrollPhase
    event = QWheelEvent(at, at, QPoint(), step, Qt.MouseButton.NoButton, modifier, phase, False)
    QApplication.sendEvent(widget, event)


def history_rows(station):
    rows = station.dock.history.list
    return [rows.item(index).text() for index in range(rows.count())]


def test_retuning_keeps_the_earlier_state_and_can_be_undone(user, station, qtbot, scan_path):
    session, fields = station.session, station.dock.tuning.main.fields
    entry = user.run(scan_path)
    first = entry.result
    scroll(fields["alpha_g"].native, -1)
    assert session.params.alpha_g == 0.85
    fields["alpha_g"].native.setFocus()
    scroll(fields["alpha_g"].native, -1)
    user.until(lambda: entry.result is not first and station.runner.status == "finished")
    assert history_rows(station)[0].startswith("Run 1, before α_g 0.8 · ")
    assert retunings(entry.result["emore"]) == [(4.5, "α_g 0.8")]

    station.screen.overlay.setFocus()
    qtbot.keyClick(station.screen.overlay, Qt.Key.Key_Z, CONTROL)
    user.until(lambda: session.current is not entry)
    user.settle()
    assert (session.current.result, fields["alpha_g"].value) == (first, 0.85)
    np.testing.assert_array_equal(session.review.lead.magnitude, np.abs(first["emore"].image))
    assert entry in session.history.entries
    assert not station.dock.tuning.undo.isEnabled()

    session.show(entry, beside=True)
    user.settle()
    parameters = [source.label.parameters for source in session.review.sources.values()]
    assert [text for text in parameters if text] == ["α_g 0.85"] * 2 + ["α_g 0.8"] * 2
    images = station.screen.toolbar.images
    images.aboutToShow.emit()
    next(a for a in images.actions() if a.text().startswith("CS · Run 1 − CS")).trigger()
    layers = station.screen.display.layers
    np.testing.assert_allclose(layers[4].data[0, 3], layers[3].data[0, 3] - layers[1].data[0, 3])


def test_scans_are_named_and_bars_belong_to_their_images(user, station, scan_path, tmp_path):
    session, signals, status = station.session, station.signals, station.dock.controls.status
    run = user.run(scan_path)
    own_bars = signals.outlier_weight()
    user.click(station.dock.controls.preview)
    user.until(lambda: session.current is not run and station.runner.status == "finished")
    assert "Changes act on Preview 2" in status.text()
    session.show(run)
    user.settle()
    user.type(station.dock.tuning.main.fields["tau"], "1.5")
    assert "Changes wait for the next run" in status.text()
    assert (
        "preview τ 1.5, but the image is still that of τ 3. Only a new" in signals.method.bars()[1]
    )

    user.type(station.dock.tuning.main.fields["tau"], "3")
    signals.span_menu(6.5, 14.05).actions()[2].trigger()
    user.settle()
    np.testing.assert_array_equal(signals.outlier_weight(), own_bars)
    assert signals.method.findText("Next run's gating") > 0

    write_scan(tmp_path / "other.h5", tiny(motion=0.0).scan)
    user.run(tmp_path / "other.h5")
    assert "Excluded spans: 6.5–14.05 s" in station.dock.history.details.text()
    session.show(run)
    user.settle()
    assert "Run uses another scan: other.h5" in status.text()
    assert station.window.windowTitle().startswith(scan_path.name)
    assert [row.split(" · ")[1] for row in history_rows(station)] == [scan_path.name] * 2 + [
        "other.h5"
    ]
    assert {source.label.subject for source in session.review.sources.values()} == {scan_path.name}
    assert "truth" in session.review.sources

    other = session.history.entries[-1]
    other.outline = replace(other.outline, warnings=("A doubt.",))
    session.show(other, beside=True)
    user.settle()
    assert "⚠ Run 3: A doubt." in station.dock.notice.toPlainText()
    session.show(run)
    user.settle()

    def texts():
        labels = (str(source.label) for source in session.review.sources.values())
        return " ".join(
            [station.window.windowTitle(), status.text(), *history_rows(station), *labels]
        )

    station.screen.toolbar.hide_names.trigger()
    assert ".h5" not in texts()
    station.screen.toolbar.hide_names.trigger()
    compare = station.open_tool("Blinded comparison")
    user.until(lambda: compare.reader)
    assert ".h5" not in texts()
    compare.close()
    assert "other.h5" in texts()


def test_a_saved_result_reopens_to_the_whole_screen(
    user, station, qtbot, scan_path, tmp_path, monkeypatch
):
    session, state, overlay = station.session, station.session.review, station.screen.overlay
    entry = user.run(scan_path)
    state.mark_heart()
    for landmark in state.lead.position([tiny().truth.apex, tiny().truth.mitral]):
        state.place_landmark(tuple(landmark))
    state.choose_plane("four-chamber")
    state.set(slab=20.0, window=(0.1, 0.9), playing=False, respiratory=2, cardiac=7)
    scroll(overlay, 4, CONTROL)
    view, zoom = state.view, station.viewer.scene.camera.zoom
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, **__: (f"{tmp_path}/Müller", ""))
    overlay.setFocus()
    qtbot.keyClick(overlay, Qt.Key.Key_S, CONTROL)
    user.until(lambda: entry.path)
    assert entry.path == tmp_path / "Müller.h5"

    state.choose_plane("axial")
    state.reset()
    state.set(apex=None, mitral=None, cardiac=0)
    user.open(entry.path)
    for name in (
        "plane",
        "slab",
        "window",
        "apex",
        "mitral",
        "crosshair",
        "respiratory",
        "cardiac",
    ):
        assert getattr(state.view, name) == getattr(view, name)
    assert station.viewer.scene.camera.zoom == pytest.approx(zoom)
    assert not session.history.unsaved()

    state.set(annotations=False, window=state.lead.window())
    monkeypatch.setattr(export, "ask_to_save", lambda *_: tmp_path / "view.gif")
    window = station.open_tool("Export…")
    window.choices["gif"].setChecked(True)
    user.click(window.go)
    user.settle()
    screen = Image.fromarray(station.viewer.screenshot(flash=False)[..., 0])
    with Image.open(tmp_path / "view.gif") as gif:
        gif.seek(7)
        pictures = [np.array(image.convert("L").resize((80, 40)), float) for image in (screen, gif)]
    assert np.corrcoef(pictures[0].ravel(), pictures[1].ravel())[0, 1] > 0.97

    state.mark_heart()
    for voxel in ((3, 3, 3), (9, 9, 9)):
        state.place_landmark(tuple(state.lead.position(voxel)))
    assert session.history.unsaved() == [session.current]


def test_saving_never_replaces_a_scan_and_survives_a_full_disk(
    user, station, scan_path, tmp_path, small_disk, monkeypatch
):
    entry, said = user.run(scan_path), []
    other = shutil.copy(scan_path, tmp_path / "other.h5")
    chosen = [str(other), str(small_disk.folder / "result"), str(tmp_path / "result.h5")]
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, **__: (chosen.pop(0), ""))
    monkeypatch.setattr(common, "ask", lambda _, text, __: said.append(text) or ANSWER.Ok)
    top = station.dock.tabs.y()
    user.click(station.dock.save_button)
    user.settle()
    assert "never replaced" in said[0]
    assert other.read_bytes() == scan_path.read_bytes()
    assert "No space left" in user.notice
    assert (entry.path, small_disk.names(), station.dock.tabs.y()) == (None, [], top)

    monkeypatch.setattr(closing, "ask", lambda *_: ANSWER.Save)
    assert station.window.close()
    assert emore.read_result(tmp_path / "result.h5").methods == ("emore", "cs")
