"""Review, Tune and Function, in a window of 1366 × 768."""

import re
from collections import Counter
from dataclasses import replace

import pytest
from matplotlib.text import Text
from qtpy.QtCore import QPoint, QRect, Qt
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLabel,
    QLineEdit,
    QMenu,
    QTabBar,
    QWidget,
)

import emore
from emore_napari.view.annotations import annotate
from emore_napari.workspaces.layouts import Workspaces, usual_layouts
from tests.gui.conftest import cells

GREEK = re.compile("[\u0370-\u03ff]")
CONTROLS = (
    QAbstractButton,
    QAbstractItemView,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QLineEdit,
)


def visible(station, kind=QWidget):
    return [widget for widget in station.window.findChildren(kind) if widget.isVisible()]


def control_count(station):
    """Every button, box, slider, field, list and tab. napari's menu bar is not ours."""
    controls = [w for w in visible(station) if isinstance(w, CONTROLS)]
    whole = [w for w in controls if not isinstance(w.parent(), QAbstractSpinBox)]
    return len(whole) + sum(bar.count() for bar in visible(station, QTabBar))


def image_share(station):
    canvas, window = station.screen.canvas, station.window
    return canvas.width() * canvas.height() / (window.width() * window.height())


def all_text(station):
    """On the widgets, in their tips and menus, over the images, and in the plots."""
    QApplication.processEvents()
    texts = [station.window.windowTitle(), station.status_bar.sheet.toPlainText()]
    for widget in visible(station):
        texts += [widget.toolTip(), *(str(widget.property(n)) for n in ("text", "currentText"))]
    for button in visible(station, QAbstractButton):
        if menu := getattr(button, "menu", lambda: None)():
            menu.aboutToShow.emit()
            texts += [a.text() for one in (menu, *menu.findChildren(QMenu)) for a in one.actions()]
    for history in (station.docks.history, station.docks.tune.history):
        texts += [item.text(0) for item in history.items.values() if history.isVisible()]
    for canvas in station.docks.signals.canvases.values():
        if canvas.isVisible():
            canvas.redraw()
            texts += [text.get_text() for text in canvas.figure.findobj(Text)]
    texts += map(str, annotate(station.session.view_state, station.session.name))
    return "\n".join(texts)


def shown_docks(station):
    QApplication.processEvents()
    return {name for name, dock in station.docks.docks.items() if dock.isVisible()}


def test_a_result_opens_in_a_review_of_images_and_plain_words(user, station, result_path, tmp_path):
    result = emore.read_result(result_path)
    tuned = {"emore": result["emore"], "cs": replace(result["cs"], warnings=("Raise τ or λ_c.",))}
    other = replace(result, reconstructions=tuned, params=result.params.updated(tau=2))
    other.save(tmp_path / "other.h5")
    user.press("Tune")
    case = user.open(result_path)
    user.open(tmp_path / "other.h5")
    assert station.workspaces.current == "Review"
    assert station.window.size().toTuple() == (1366, 768)
    assert image_share(station) >= 0.7
    assert control_count(station) <= 25
    assert all(button.isVisible() for button in station.top_bar.buttons.values())
    assert "Raise the outlier threshold or the cardiac smoothing." in user.notice

    station.session.keep_copy(case, case.entry, note="before τ 2")
    station.session.show(case, case.entries[0], beside=True)
    user.settle()
    for switch in station.status_bar.switches.values():
        user.click(switch)
    assert shown_docks(station) == {"History", "Profiles", "Breathing"}
    assert not GREEK.findall(all_text(station))
    (strip,) = station.docks.signals.canvases["Breathing"].figure.axes
    assert "Rejected, %" in all_text(station) and strip.collections and strip.lines
    user.press("Tune")
    assert {"τ", "σ", "λ"} <= {*GREEK.findall(all_text(station))}
    assert not station.docks.tune.tuning.main.isEnabled()


def test_each_workspace_is_remembered(user, station, scan_path, tmp_path):
    docks, switches = station.docks.docks, station.status_bar.switches
    user.open(scan_path)
    assert shown_docks(station) == {"Tune", "Profiles", "Breathing"}
    user.click(switches["Profiles"])
    station.window.resizeDocks([docks["Breathing"]], [260], Qt.Orientation.Vertical)
    QApplication.processEvents()
    user.press("Review")
    assert shown_docks(station) == set()
    user.click(switches["Breathing"])
    assert shown_docks(station) == {"Breathing"} and docks["Breathing"].height() < 200
    user.press("Function")
    assert shown_docks(station) == {"Function"}
    assert station.docks.function.window() is station.window
    user.press("Tune")
    assert (shown_docks(station), docks["Breathing"].height()) == ({"Tune", "Breathing"}, 260)
    assert station.window.size().toTuple() == (1366, 768)

    station.workspaces.store()
    assert Workspaces().layouts == station.workspaces.layouts
    (tmp_path / "config/workspaces.json").write_text('{"Tune": {"panels": ["Nonsense"]}')
    assert Workspaces().layouts == usual_layouts()


def test_help_comes_on_demand(user, station, scan_path):
    user.open(scan_path)
    tab = station.docks.tune.tuning
    for expected in (0, 6):
        assert sum("Usually" in label.text() for label in visible(station, QLabel)) == expected
        user.click(tab.help)


@pytest.mark.parametrize("tab", [0, 1])
def test_no_message_moves_a_field(user, station, qtbot, scan_path, tab):
    session, tune = station.session, station.docks.tune
    user.open(scan_path)
    tune.tabs.setCurrentIndex(tab)

    def places():
        QApplication.processEvents()
        fields = visible(station, QAbstractSpinBox)
        return [QRect(field.mapToGlobal(QPoint()), field.size()) for field in fields]

    before = places()
    session.case.gating = replace(session.case.gating, warnings=("A long doubt. " * 30,) * 5)
    session.signals_changed.emit()
    session.notices.fail(emore.utils.errors.StillOnlyError("It went wrong. " * 40))
    assert station.status_bar.sheet.isVisible() and tune.still_button.isVisible()
    assert places() == before and len(before) > 3
    sheet = station.status_bar.sheet
    assert sheet.mapToGlobal(sheet.rect().topRight()).x() < min(place.left() for place in before)


def test_digits_beside_a_field_leave_the_plane_alone(user, station, scan_path, result_path):
    user.open(result_path)
    user.open(scan_path)
    label, overlay = station.docks.tune.tuning.main.labels["tau"], station.screen.overlay
    for widget, plane in ((label, "coronal"), (overlay, "axial")):
        QCursor.setPos(widget.mapToGlobal(widget.rect().center()))
        user.until(lambda widget=widget: QApplication.widgetAt(QCursor.pos()) is widget)
        user.key(Qt.Key.Key_1)
        assert station.session.view_state.view.plane == plane
    QCursor.setPos(0, 0)


def test_overlay_text_is_said_once_and_shrinks_with_the_tile(user, station, result_path):
    state, overlay = station.session.view_state, station.screen.overlay
    user.open(result_path)
    overlay.repaint()
    large = overlay.written[0][0].height()
    user.press("Tune")
    state.mark_heart()
    for voxel in ((14, 13, 12), (9, 9, 8)):
        state.place_landmark(tuple(state.lead.position(voxel)))
    QApplication.processEvents()
    overlay.repaint()
    assert len(overlay.written) == 6 and overlay.written[0][0].height() < 0.8 * large
    for index, places in enumerate(overlay.written):
        cell = overlay.cell(index)
        covered = sum(place.width() * place.height() for place in places)
        assert covered < 0.12 * cell.width() * cell.height()
        assert all(cell.contains(place) for place in places)
    tiles = annotate(state, "case")
    fields = ("caption", "score", "case", "position", "display", "edges")
    said = Counter(str(getattr(t, name)) for t in tiles for name in fields if getattr(t, name))
    assert len(said) == 2 + 2 + 1 + 3 + 1 + 3 and set(said.values()) == {1}


def test_profiles_have_whole_titles_and_episodes_explain_themselves(user, station, result_path):
    case = user.open(result_path)
    user.press("Tune")
    station.session.show(case, station.session.keep_copy(case, case.entry), beside=True)
    user.settle()
    canvas, state = station.docks.profiles.canvas, station.session.view_state
    for row, key in enumerate(state.view.shown):
        box, caption = canvas.title_box(row).toRect(), state.sources[key].caption
        assert box.contains(
            canvas.fontMetrics().boundingRect(box, Qt.TextFlag.TextWordWrap, caption)
        )
    assert row == 3

    episodes = station.docks.signals.episodes
    assert "Only EMORe+ finds episodes" in episodes.note.text()
    station.docks.signals.span_menu(3, 4).actions()[1].trigger()
    assert [row[:2] for row in cells(episodes.table)] == [["3.0", "1.0"]]
