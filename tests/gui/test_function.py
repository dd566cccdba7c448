"""A cardiologist's first minutes: measuring, contours, corrections and the report."""

import csv

import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from PIL import Image
from qtpy.QtCore import QPointF, Qt
from qtpy.QtWidgets import QApplication

import emore
from emore.view.strokes import CONTOUR_COLOUR, MEASUREMENT_COLOUR
from tests.gui.conftest import ANSWER, LEFT, NO_KEY, cells, mouse_move
from tests.hearts import Heart, measured, scanned, with_image
from tests.phantoms import ideal_heart
from tests.pictures import has_colour

HEART = Heart()


@pytest.fixture
def opened(user, station, tmp_path):
    ideal_heart()[1].save(tmp_path / "heart.h5")
    user.open(tmp_path / "heart.h5")
    user.until(lambda: station.session.view_state.view.shown)


def enter_function(user, result, path):
    """Open a result and press Function. Gives the Volumes tab, once that has nothing more to do."""
    result.save(path)
    user.open(path)
    user.until(lambda: user.station.session.view_state.view.shown)
    function = user.station.docks.function
    function.tabs.setCurrentWidget(function.volumes)
    user.press("Function")
    user.settle()
    return function.volumes


def test_measurements_are_drawn_listed_and_saved(user, station, qtbot, opened, tmp_path):
    state, overlay = station.session.view_state, station.screen.overlay
    here = np.array(state.view.crosshair)

    def at(right, down):
        return overlay.to_screen(0, here + np.array([down, right]) @ state.plane().axes[:2])

    qtbot.keyClick(overlay, Qt.Key.Key_M)
    user.drag(at(-30, 0), at(30, 80))
    qtbot.keyClick(overlay, Qt.Key.Key_A)
    for point in (at(60, -60), at(0, -60), at(0, -110)):
        qtbot.mouseClick(overlay, LEFT, NO_KEY, point.toPoint())
    qtbot.keyClick(overlay, Qt.Key.Key_O)
    user.drag(at(0, 0), at(30, 0), at(30, 30), at(0, 30))
    qtbot.keyClick(overlay, Qt.Key.Key_O)
    user.drag(at(-40, -40), at(-30, -40), at(-20, -40))
    qtbot.keyClick(overlay, Qt.Key.Key_A)
    qtbot.mouseClick(overlay, LEFT, NO_KEY, at(9, 9).toPoint())
    qtbot.keyClick(overlay, Qt.Key.Key_Escape)
    sizes = [one.size for one in state.view.measurements]
    assert sizes == pytest.approx([100, 90, 900, np.pi * 10**2], rel=0.04)
    assert state.view.drawing is None
    assert station.session.case.unsaved() == [station.session.entry]
    assert has_colour(overlay, MEASUREMENT_COLOUR)

    QApplication.sendEvent(overlay, mouse_move(at(0, 0), Qt.MouseButton.NoButton, NO_KEY))
    voxel = tuple(np.rint(state.lead.index(here)).astype(int))
    assert (
        overlay.pointer_text(0)
        == f"value {state.lead.magnitude[state.bin_of(state.lead)][voxel]:.3g}"
    )
    qtbot.keyClick(overlay, Qt.Key.Key_End)
    assert abs(state.view.cardiac - ideal_heart()[0].ventricle_ml[0].argmin()) <= 1

    assert not has_colour(overlay, MEASUREMENT_COLOUR)

    state.choose_plane("axial")
    user.choose("Measure", "List the measurements")
    tool = station.docks.function.measurements
    assert cells(tool.table)[2][1] == "0% of R-R\nend-expiration"
    assert "cm²\nmean" in cells(tool.table)[2][2]
    tool.canvas.redraw()
    assert len(tool.canvas.figure.axes[0].lines[0].get_ydata()) == 20
    cell = tool.table.visualItemRect(tool.table.cell(1, 0))
    qtbot.mouseClick(tool.table.viewport(), LEFT, NO_KEY, cell.center())
    assert (state.view.plane, state.view.tilt, state.view.cardiac) == ("coronal", (0, 0, 0), 0)
    assert has_colour(overlay, MEASUREMENT_COLOUR)
    user.click(tool.delete)
    drawn = state.view.measurements
    assert [one.kind for one in drawn] == ["ruler", "region", "region"]
    station.files.save(station.session.case, station.session.entry, tmp_path / "measured.h5")
    user.settle()
    state.set(measurements=())
    user.open(tmp_path / "measured.h5")
    user.until(lambda: state.view.measurements == drawn)
    assert not station.session.case.unsaved()


def test_moved_marks_make_the_figures_stale_until_they_are_measured(
    user, station, tmp_path, answers
):
    tool = enter_function(user, scanned(HEART), tmp_path / "heart.h5")
    state, overlay = station.session.view_state, station.screen.overlay
    assert np.linalg.norm(state.view.landmarks - HEART.marks, axis=1).max() < 4
    proposed, before = state.view.landmarks, float(cells(tool.table)[0][2])
    assert before == pytest.approx(HEART.volume(0), rel=0.06)
    assert tool.headline.text().startswith("CS: EF") and not tool.warning.isVisible()

    valve, lower = (overlay.to_screen(2, proposed[1] + mm * HEART.axes[2]) for mm in (0, 8))
    user.drag(valve, valve)
    assert state.view.landmarks == proposed
    user.drag(valve, (valve + lower) / 2, lower)
    assert np.linalg.norm(np.subtract(state.view.mitral, proposed[1])) == pytest.approx(8, abs=1)
    assert "out of date" in tool.warning.text() and tool.headline.font().strikeOut()
    answers.paths.append(tmp_path / "stale.csv")
    user.click(tool.csv)
    user.settle()
    with (tmp_path / "stale.csv").open(encoding="utf-8-sig") as file:
        assert "marks were moved" in next(csv.DictReader(file))["flag"]

    dragged = state.view.landmarks
    user.click(tool.measure)
    user.settle()
    assert state.view.landmarks == dragged and not tool.warning.isVisible()
    assert before - float(cells(tool.table)[0][2]) == pytest.approx(13, abs=3)
    user.press("Review")
    assert overlay.handle_at(overlay.to_screen(2, dragged[1])) is None


def test_without_a_ventricle_the_user_is_asked_to_click(user, station, tmp_path):
    black = with_image(scanned(HEART), 0 * scanned(HEART)["cs"].image)
    tool = enter_function(user, black, tmp_path / "black.h5")
    assert "No whole left ventricle" in user.notice and "press Mark" in tool.status.text()
    user.click(tool.mark)
    assert station.session.view_state.view.tool == "apex"


def test_corrections_count_only_when_done_and_are_never_lost_unasked(
    user, station, qtbot, tmp_path, answers
):
    tool = enter_function(user, measured(HEART), tmp_path / "heart.h5")
    session, corrections = station.session, tool.corrections
    entry, automatic = session.entry, session.entry.ventricles["cs"]

    def stroke(button=LEFT):
        """In a new editor, along the right side of the cavity at end-diastole."""
        user.click(corrections.correct)
        editor = corrections.editor
        user.until(editor.isActiveWindow)
        qtbot.keyClick(editor, Qt.Key.Key_Home)
        tile = editor.canvas.tile()
        start, end = (tile.center() + QPointF(0.22, down) * tile.width() for down in (-0.2, 0.2))
        qtbot.mousePress(editor.canvas, button, NO_KEY, start.toPoint())
        QApplication.sendEvent(editor.canvas, mouse_move(end, button))
        qtbot.mouseRelease(editor.canvas, button, NO_KEY, end.toPoint())
        return editor

    editor = stroke()
    assert editor.windowTitle().startswith("heart.h5 · CS") and editor.height() < 730
    assert has_colour(editor.canvas, CONTOUR_COLOUR) and has_colour(editor.mosaic, CONTOUR_COLOUR)
    assert editor.corrected.volumes()[0, 0] > automatic.volumes()[0, 0] + 1
    assert editor.figures.text() not in editor.before.text()
    qtbot.keyClick(editor, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert editor.figures.text() in editor.before.text()
    user.click(editor.redo)
    answers.planned.append(ANSWER.Cancel)
    qtbot.keyClick(editor, Qt.Key.Key_Escape)
    assert editor.isVisible() and "Keep your corrections" in answers.asked.pop()
    user.click(editor.cancel)
    assert entry.ventricles["cs"] is automatic and not entry.is_unsaved

    user.click(stroke(Qt.MouseButton.RightButton).finish)
    erased = entry.ventricles["cs"]
    assert float(cells(tool.table)[0][2]) < automatic.volumes()[0, 0] - 0.5
    stroke()
    # The last stroke counts, although the case is left at once.
    session.turn_to(session.case)
    user.settle()
    assert corrections.editor is None
    corrected = entry.ventricles["cs"]
    assert corrected.volumes()[0, 0] > erased.volumes()[0, 0] + 1

    for replacing in (tool.measure, corrections.masks_in):
        answers.planned.append(ANSWER.Cancel)
        user.click(replacing)
        assert "replaces your corrected contours of CS" in answers.asked.pop()
        assert not session.busy and entry.ventricles["cs"] is corrected
    answers.planned.append(ANSWER.Yes)
    user.click(tool.measure)
    user.settle()
    assert [one.ventricles["cs"].edited for one in session.case.entries] == [True, False]


def test_from_contours_to_the_report(user, station, qtbot, tmp_path, answers, cli, monkeypatch):
    tool = enter_function(user, scanned(HEART), tmp_path / "heart.h5")
    session, state, function = station.session, station.session.view_state, station.docks.function
    entry = session.entry
    state.go_to_end_phase(systole=False)
    assert has_colour(station.screen.overlay, CONTOUR_COLOUR)

    user.draw_ruler()
    answers.paths += [tmp_path / name for name in ("cine.gif", "report.pdf", "stack")]
    export = station.tools.open("Export…")
    export.choices["gif"].setChecked(True)
    user.click(export.go)
    user.settle()
    with Image.open(tmp_path / "cine.gif") as gif:
        for phase in (state.view.cardiac, (state.view.cardiac + 2) % 4):
            gif.seek(phase)
            assert has_colour(gif, CONTOUR_COLOUR)
            assert has_colour(gif, MEASUREMENT_COLOUR) == (phase == state.view.cardiac)
    pages = []
    monkeypatch.setattr(PdfPages, "savefig", lambda _, page: pages.append(page))
    user.click(tool.report)
    form = tool.form
    for field, text in ((form.name, "<b>S 12"), (form.height_cm, "1,8"), (form.weight_kg, "80")):
        qtbot.keyClicks(field, text)
    user.click(form.save)
    assert "height is 1.8 cm" in form.problem.text()
    form.height_cm.setText("180")
    user.click(form.save)
    user.until(lambda: "Saved report.pdf" in user.notice)
    assert {"<b>S 12", "ml/m²"} <= {text.get_text() for text in pages[0].texts}
    stack = function.stack
    function.tabs.setCurrentWidget(stack)
    user.until(lambda: stack.stack is not None)
    assert has_colour(stack.mosaic, CONTOUR_COLOUR)
    user.click(stack.export)
    user.until(lambda: "Exported" in stack.status.text())
    assert len(list((tmp_path / "stack").rglob("*.dcm"))) == 4 * 12
    assert answers.offered[-1][1] == "heart-short-axis"

    station.files.save(session.case, entry, tmp_path / "contoured.h5")
    user.settle()
    stored = emore.read_result(tmp_path / "contoured.h5").ventricles["cs"]
    np.testing.assert_array_equal(stored.masks, entry.ventricles["cs"].masks)
    assert f"{stored.function()[0].edv_ml:.8g}" in cli("function", tmp_path / "contoured.h5").out

    metrics = station.tools.open("Metrics…")
    user.click(metrics.click)
    state.on_pick(state.view.crosshair)
    user.until(lambda: metrics.rows)
    inside = stored.share_inside(
        (0, state.view.cardiac),
        0.75 * np.array(state.view.outline) + 0.25 * np.array(state.view.crosshair),
    )
    assert inside.min() > 0.5
