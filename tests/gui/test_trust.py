"""The window loses nothing, and says what it shows."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QPushButton

import emore
import emore_napari
from emore_napari.panels.signal_plots import retunings
from emore_napari.view.strokes import strokes_on
from tests.gui.conftest import ANSWER
from tests.phantoms import tiny

CONTROL = Qt.KeyboardModifier.ControlModifier


def scroll(widget, notches, modifier=Qt.KeyboardModifier.NoModifier):
    at, step = QPointF(widget.rect().center()), QPoint(0, 120 * notches)
    phase = Qt.ScrollPhase.NoScrollPhase
    event = QWheelEvent(at, at, QPoint(), step, Qt.MouseButton.NoButton, modifier, phase, False)
    QApplication.sendEvent(widget, event)


def history_rows(station):
    return [item.text(0) for item in station.docks.tune.history.items.values()]


def test_retuning_keeps_the_earlier_state_and_can_be_undone(user, station, qtbot, scan_path):
    session, fields = station.session, station.docks.tune.tuning.main.fields
    entry = user.run(scan_path)
    first = entry.result
    scroll(fields["alpha_g"].native, -1)
    assert session.case.params.alpha_g == 0.85
    fields["alpha_g"].native.setFocus()
    scroll(fields["alpha_g"].native, -1)
    user.until(lambda: entry.result is not first and station.runner.status == "finished")
    assert history_rows(station) == [scan_path.name, "Run 1, version 1", "Run 1"]
    assert retunings(entry.result["emore"]) == [(2.5, "α_g 0.8")]

    user.key(Qt.Key.Key_Z, CONTROL)
    user.until(lambda: session.entry is not entry)
    user.settle()
    assert (session.entry.result, fields["alpha_g"].value) == (first, 0.85)
    np.testing.assert_array_equal(session.view_state.lead.magnitude, np.abs(first["emore"].image))
    assert entry in session.case.entries
    assert "Kept before α_g 0.8" in station.docks.tune.history.details.text()
    assert not station.docks.tune.tuning.undo.isEnabled()

    session.show(session.case, entry, beside=True)
    user.settle()
    parameters = [source.label.parameters for source in session.view_state.sources.values()]
    assert [text for text in parameters if text] == ["α_g 0.85"] * 2 + ["α_g 0.8"] * 2
    user.choose("Images", "Difference of", "CS · Run 1 − CS")
    layers = station.screen.display.layers
    np.testing.assert_allclose(layers[4].data[0, 3], layers[3].data[0, 3] - layers[1].data[0, 3])


def test_scans_are_named_and_bars_belong_to_their_images(
    user, station, scan_path, result_path, other_scan_path
):
    session, signals, tune = station.session, station.docks.signals, station.docks.tune
    status, form = tune.controls.status, tune.tuning.main
    case, opened = user.open(result_path), session.entry
    own_bars = signals.outlier_weight()
    assert user.open(scan_path) is case
    user.click(tune.controls.preview)
    user.reaches("finished")
    preview = session.entry
    assert "Changes act on" in status.text() and "Preview 1" in status.text()
    session.show(case, opened)
    user.settle()
    user.type(form.fields["tau"], "1.5")
    assert "Changes wait for the next run" in status.text()
    assert form.notes["tau"].text() == "On screen: EMORe 3"
    assert (
        "preview τ 1.5, but the image is still that of τ 3. Only a new" in signals.method.bars()[1]
    )

    user.type(form.fields["tau"], "3")
    signals.span_menu(6.5, 14.05).actions()[2].trigger()
    user.settle()
    np.testing.assert_array_equal(signals.outlier_weight(), own_bars)
    assert signals.method.findText("Next run's gating") > 0
    preview.outline = replace(preview.outline, warnings=("A doubt.",))
    session.show(case, preview, beside=True)
    assert "⚠ Preview 1: A doubt." in user.notice
    session.show(case, opened)

    # A value that is still being typed goes to the case that it was typed for.
    form.fields["lambda_s"].native.setFocus()
    form.fields["lambda_s"].native.selectAll()
    user.qtbot.keyClicks(form.fields["lambda_s"].native, "0.5")
    other = user.open(other_scan_path)
    assert (case.params.lambda_s, other.params.lambda_s, other.params.exclude) == (0.5, 0.02, ())
    assert "Run uses other.h5" in status.text() and "A doubt" not in user.notice
    assert signals.outlier_weight() is None and not session.view_state.sources
    presets = next(b for b in tune.tuning.findChildren(QPushButton) if b.text() == "Presets")
    user.choose(presets, "As in <b>tiny")
    assert (other.params.lambda_s, other.params.exclude) == (0.5, ())

    user.choose("Case", "<b>tiny")
    assert case.params.exclude == ((6.5, 14.05),)
    assert history_rows(station) == [scan_path.name, result_path.name, "Preview 1", "other.h5"]
    assert case.truth_key in session.view_state.sources

    def texts():
        shown = [status.text(), station.screen.overlay.case, station.top_bar.buttons["Case"].text()]
        shown += [signals.method.currentText(), tune.history.details.text()]
        return " ".join([station.window.windowTitle(), *shown, *history_rows(station)])

    user.choose("Case", "Hide file names")
    assert ".h5" not in texts()
    assert session.captions.result_file_name(case, opened) == f"Case-{case.number}-Result-1.h5"
    user.choose("Case", "Hide file names")
    compare = station.tools.open("Blinded comparison")
    user.until(lambda: compare.reader)
    assert ".h5" not in texts()
    compare.close()
    assert "other.h5" in texts()


def test_a_saved_result_reopens_to_the_whole_screen(user, station, result_path, tmp_path, answers):
    session, state, overlay = station.session, station.session.view_state, station.screen.overlay
    entry = user.open(result_path).entry
    state.mark_heart()
    for landmark in state.lead.position([tiny().truth.apex, tiny().truth.mitral]):
        state.place_landmark(tuple(landmark))
    state.choose_plane("four-chamber")
    state.set(slab=20.0, window=(0.1, 0.9), playing=False, respiratory=2, cardiac=7)
    scroll(overlay, 4, CONTROL)
    view, zoom = state.view, station.viewer.scene.camera.zoom
    answers.paths += [tmp_path / "Müller", tmp_path / "view.gif"]
    user.key(Qt.Key.Key_S, CONTROL)
    user.until(lambda: entry.path == tmp_path / "Müller.h5")

    user.choose("Case", "Close this case")
    assert not answers.asked and state.view.landmarks is None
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
    assert not session.case.unsaved()

    state.set(annotations=False, window=state.lead.window())
    window = station.tools.open("Export…")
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
    assert session.case.unsaved() == [session.entry]


def test_a_view_that_an_earlier_release_saved_opens_whole(user, station, result_path, tmp_path):
    """Its measurements have no frame, and so show in every frame as they did."""
    plane = {"down": [0.0, 0.0, -1.0], "right": [1.0, 0.0, 0.0]}
    ruler = {"kind": "ruler", "points": [[0.0, -30.0, 0.0], [30.0, -30.0, 40.0]], "plane": plane}
    screen = {
        **{"layout": "one plane", "plane": "coronal", "tilt": [0.0, 0.0, 0.0], "slab": 0.0},
        **{"crosshair": [0.0, -30.0, 0.0], "anchor": [0.0, -30.0, 0.0], "window": [0.1, 0.9]},
        **{"apex": [50.0, -60.0, -30.0], "mitral": [0.0, 0.0, 10.0], "line": None},
        **{"comparison": "difference", "respiratory": 1, "cardiac": 4, "playing": False},
        **{"cycle": "both", "rate": 5, "measurements": [ruler]},
    }
    old = replace(emore.read_result(result_path), view={"screen": screen, "zoom": None})
    old.save(tmp_path / "old.h5")
    case, state = user.open(tmp_path / "old.h5"), station.session.view_state
    assert not case.unsaved()
    again = emore_napari.current_result(station.viewer).view["screen"]
    assert again == screen | {"measurements": [ruler | {"frame": None}]}
    for at in ((0, 0), (3, 11)):
        (stroke,) = strokes_on(station.screen.display.stacks[0], state.view, {}, at)
        assert stroke.text == "1: 50.0 mm"


def test_saving_never_replaces_a_scan_and_survives_a_full_disk(
    user, station, scan_path, result_path, tmp_path, small_disk, answers
):
    case = user.open(result_path)
    station.docks.signals.span_menu(3, 4).actions()[1].trigger()
    other = shutil.copy(scan_path, tmp_path / "other.h5")
    answers.paths += [other, small_disk.folder / "result", tmp_path / "result.h5"]
    answers.planned += [ANSWER.Ok, ANSWER.Save]
    user.press("Save…")
    user.settle()
    assert "never replaced" in answers.asked[0]
    assert other.read_bytes() == scan_path.read_bytes()
    assert "No space left" in user.notice
    assert (case.entry.path, small_disk.names()) == (None, [])

    assert station.closing.close_case(case)
    assert emore.read_result(tmp_path / "result.h5").methods == ("emore", "cs")
