"""A cardiologist's first minutes: measuring, contours, corrections and the report."""

import numpy as np
import pytest
from PIL import Image, ImageColor, ImageQt
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import emore
from emore.view.cine import Cine
from emore.view.strokes import CONTOUR_COLOUR, MEASUREMENT_COLOUR
from tests.gui.conftest import LEFT, NO_KEY, cells, mouse_move
from tests.phantoms import ideal_heart


def has_colour(picture, colour):
    """Whether a PIL image or a widget's picture has pixels of about this colour."""
    if not isinstance(picture, Image.Image):
        picture = ImageQt.fromqpixmap(picture.grab())
    difference = np.array(picture.convert("RGB"), int) - ImageColor.getrgb(colour)
    return (np.abs(difference).max(axis=-1) < 24).sum() > 20


@pytest.fixture
def opened(user, station, tmp_path):
    """An open result, and the positions of its apex and valve."""
    truth, result = ideal_heart()
    result.save(tmp_path / "heart.h5")
    user.open(tmp_path / "heart.h5")
    user.until(lambda: station.session.view_state.view.shown)
    return Cine(truth.image, truth.geometry).position([truth.apex, truth.mitral])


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


def test_from_two_clicks_to_the_report(user, station, qtbot, opened, tmp_path, answers, cli):
    session, state, overlay = station.session, station.session.view_state, station.screen.overlay
    function = station.docks.function
    tool, corrections = function.volumes, function.volumes.corrections
    function.tabs.setCurrentWidget(tool)
    user.press("Function")
    user.click_landmarks(opened)
    user.until(lambda: tool.table.rowCount() == 4)
    entry = session.entry
    automatic = entry.ventricles["cs"]
    assert float(tool.table.cell(0, 2).text()) == pytest.approx(
        ideal_heart()[0].ventricle_ml[0].max(), rel=0.06
    )
    state.go_to_end_phase(systole=False)
    assert has_colour(overlay, CONTOUR_COLOUR)

    user.click(corrections.correct)
    user.until(lambda: corrections.editor is not None)
    assert corrections.editor.window.minimumSizeHint().height() < 730
    assert corrections.editor.window.windowTitle().startswith("heart.h5 · CS")
    labels = corrections.editor.labels
    labels.brush_size = 24
    labels.paint((0, 5, 7, 48, 66), 1)
    user.until(lambda: entry.ventricles["cs"] is not automatic)
    gained = entry.ventricles["cs"].volumes() - automatic.volumes()
    assert np.flatnonzero(gained).tolist() == [3, 4, 5, 6, 7]
    labels.undo()
    labels.undo()
    user.until(lambda: np.array_equal(entry.ventricles["cs"].masks, automatic.masks))
    labels.paint((0, 5, 7, 48, 66), 1)
    # The last stroke counts, although the case is left at once.
    session.turn_to(session.case)
    assert corrections.editor is None
    user.settle()
    station.window.activateWindow()
    user.until(station.window.isActiveWindow)
    assert entry.ventricles["cs"].volumes()[0, 5] > automatic.volumes()[0, 5]

    user.draw_ruler()
    answers.paths += [tmp_path / name for name in ("cine.gif", "report.pdf", "stack")]
    export = station.tools.open("Export…")
    export.choices["gif"].setChecked(True)
    user.click(export.go)
    user.settle()
    with Image.open(tmp_path / "cine.gif") as gif:
        for phase in (state.view.cardiac, (state.view.cardiac + 7) % 20):
            gif.seek(phase)
            assert has_colour(gif, CONTOUR_COLOUR)
            assert has_colour(gif, MEASUREMENT_COLOUR) == (phase == state.view.cardiac)
    user.click(tool.report)
    user.until(lambda: "Saved report.pdf" in user.notice)
    stack = function.stack
    function.tabs.setCurrentWidget(stack)
    user.until(lambda: stack.mosaic.stack is not None)
    user.click(stack.export)
    user.until(lambda: "Exported" in stack.status.text())
    assert len(list((tmp_path / "stack").rglob("*.dcm"))) == 4 * 20 * 12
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
