"""A cardiologist's first minutes: measuring, contours, corrections and the report."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import emore
from emore.view.cine import Cine
from emore_napari.function import mosaic, window
from tests.gui.test_review import LEFT, drag, mouse_move
from tests.phantoms import ideal_heart

NO_KEY = Qt.KeyboardModifier.NoModifier


@pytest.fixture
def opened(user, station, tmp_path):
    """An open result, and the positions of its apex and valve."""
    truth, result = ideal_heart()
    result.save(tmp_path / "heart.h5")
    user.open(tmp_path / "heart.h5")
    user.until(lambda: station.session.review.view.shown)
    return Cine(truth.image, truth.geometry).position([truth.apex, truth.mitral])


def test_measurements_are_drawn_listed_and_saved(user, station, qtbot, opened, tmp_path):
    state, overlay = station.session.review, station.screen.overlay
    here = np.array(state.view.crosshair)

    def at(right, down):
        return overlay.to_screen(0, here + np.array([down, right]) @ state.plane().axes[:2])

    qtbot.keyClick(overlay, Qt.Key.Key_M)
    drag(qtbot, overlay, at(-30, 0), at(30, 80))
    qtbot.keyClick(overlay, Qt.Key.Key_A)
    for point in (at(60, -60), at(0, -60), at(0, -110)):
        qtbot.mouseClick(overlay, LEFT, NO_KEY, point.toPoint())
    qtbot.keyClick(overlay, Qt.Key.Key_O)
    qtbot.mousePress(overlay, LEFT, NO_KEY, at(0, 0).toPoint())
    for point in (at(30, 0), at(30, 30), at(0, 30)):
        QApplication.sendEvent(overlay, mouse_move(point, LEFT, NO_KEY))
    qtbot.mouseRelease(overlay, LEFT, NO_KEY, at(0, 30).toPoint())
    qtbot.keyClick(overlay, Qt.Key.Key_A)
    qtbot.mouseClick(overlay, LEFT, NO_KEY, at(9, 9).toPoint())
    qtbot.keyClick(overlay, Qt.Key.Key_Escape)
    assert [one.size for one in state.view.measurements] == pytest.approx([100, 90, 900], rel=0.03)
    assert state.view.drawing is None
    assert station.session.current.path is None

    QApplication.sendEvent(overlay, mouse_move(at(0, 0), Qt.MouseButton.NoButton, NO_KEY))
    voxel = tuple(np.rint(state.lead.index(here)).astype(int))
    assert (
        overlay.pointer_text(0)
        == f"value {state.lead.magnitude[state.bin_of(state.lead)][voxel]:.3g}"
    )
    qtbot.keyClick(overlay, Qt.Key.Key_End)
    assert abs(state.view.cardiac - ideal_heart()[0].ventricle_ml[0].argmin()) <= 1

    tool = station.open_tool("Measurements…")
    assert "cm², mean" in tool.table.cell(2, 1).text()
    assert len(tool.canvas.figure.axes[0].lines[0].get_ydata()) == 20
    tool.table.selectRow(1)
    user.click(tool.delete)
    drawn = state.view.measurements
    assert [one.kind for one in drawn] == ["ruler", "region"]
    station.files.save(station.session.current, tmp_path / "measured.h5")
    user.settle()
    state.set(measurements=())
    user.open(tmp_path / "measured.h5")
    user.until(lambda: state.view.measurements == drawn)
    assert station.session.current.path is not None


def test_from_two_clicks_to_the_report(user, station, qtbot, opened, tmp_path, monkeypatch, cli):
    session, state, overlay = station.session, station.session.review, station.screen.overlay
    tool = station.open_tool("Function and report…")
    qtbot.waitExposed(tool)
    assert tool.geometry().top() >= station.window.geometry().top()
    for position in opened:
        assert state.view.tool in ("apex", "mitral")
        state.set(crosshair=tuple(position))
        qtbot.mouseClick(overlay, LEFT, NO_KEY, overlay.to_screen(0, position).toPoint())
    user.until(lambda: tool.table.rowCount() == 4)
    entry = session.current
    automatic = entry.ventricles["cs"]
    assert float(tool.table.cell(0, 2).text()) == pytest.approx(
        ideal_heart()[0].ventricle_ml[0].max(), rel=0.06
    )
    state.go_to_end_phase(systole=False)
    red = overlay.grab().toImage()
    colours = {
        red.pixelColor(x, y).name()
        for x in range(0, red.width(), 2)
        for y in range(0, red.height(), 5)
    }
    assert "#ff5d5d" in colours

    user.click(tool.correct)
    user.until(lambda: tool.editor is not None)
    assert tool.editor.window.minimumSizeHint().height() < 730
    labels = tool.editor.labels
    labels.brush_size = 24
    labels.paint((0, 5, 7, 48, 66), 1)
    user.until(lambda: entry.ventricles["cs"] is not automatic)
    gained = entry.ventricles["cs"].volumes() - automatic.volumes()
    assert np.flatnonzero(gained).tolist() == [3, 4, 5, 6, 7]
    labels.undo()
    labels.undo()
    user.until(lambda: np.array_equal(entry.ventricles["cs"].masks, automatic.masks))
    labels.paint((0, 5, 7, 48, 66), 1)
    tool.editor.close()
    assert entry.ventricles["cs"].volumes()[0, 5] > automatic.volumes()[0, 5]

    monkeypatch.setattr(window, "ask_to_save", lambda *_: tmp_path / "report.pdf")
    user.click(tool.report)
    user.until(lambda: "Saved report.pdf" in tool.status.text())
    monkeypatch.setattr(mosaic, "ask_to_save", lambda *_: tmp_path / "stack")
    stack = station.open_tool("Short-axis stack…")
    user.until(lambda: stack.mosaic.stack is not None)
    user.click(stack.export)
    user.until(lambda: "Exported" in stack.status.text())
    assert len(list((tmp_path / "stack").rglob("*.dcm"))) == 4 * 20 * 12

    station.files.save(entry, tmp_path / "contoured.h5")
    user.settle()
    stored = emore.read_result(tmp_path / "contoured.h5").ventricles["cs"]
    np.testing.assert_array_equal(stored.masks, entry.ventricles["cs"].masks)
    assert f"{stored.function()[0].edv_ml:.8g}" in cli("function", tmp_path / "contoured.h5").out

    metrics = station.open_tool("Metrics…")
    user.click(metrics.click)
    state.on_pick(state.view.crosshair)
    user.until(lambda: metrics.rows)
    inside = stored.share_inside(
        (0, state.view.cardiac),
        0.75 * np.array(state.view.outline) + 0.25 * np.array(state.view.crosshair),
    )
    assert inside.min() > 0.5
