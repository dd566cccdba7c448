import gc
import os
import shutil
import sys

import napari
import pytest
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

import emore
from emore import Params
from emore.data.method_table import DEFAULT_METHODS
from emore.io.scan_file import write_scan
from emore_napari.cases import open_scan
from emore_napari.widgets import dialogs
from emore_napari.window.workstation import Workstation
from emore_napari.workspaces import layouts
from tests.phantoms import tiny

ANSWER = QMessageBox.StandardButton
LEFT, NO_KEY = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
QUICK = Params(
    initial_iterations=3,
    inner_iterations=2,
    max_iterations=2,
    tolerance=0,
    cardiac_bins=8,
    regularised_start=False,
    adapt_tau=False,
)
PATIENCE = 180_000


def start_server(command):
    """Its first line of output. It runs until this process ends, as Qt's connection to it must."""
    reading, writing = os.pipe()
    streams = [
        (os.POSIX_SPAWN_DUP2, writing, 1),
        (os.POSIX_SPAWN_OPEN, 2, os.devnull, os.O_WRONLY, 0),
    ]
    with_us = ["setpriv", "--pdeathsig", "TERM", *command]
    os.posix_spawnp("setpriv", with_us, os.environ, file_actions=streams)
    os.close(writing)
    line = b""
    while not line.endswith(b"\n"):
        line += os.read(reading, 100) or b"\n"
    return line


@pytest.fixture(scope="session")
def qapp_args():
    """Before Qt starts: a screen with a window manager, so that test processes share no focus."""
    if all(map(shutil.which, ("Xvfb", "openbox", "setpriv"))):
        screen = ["Xvfb", "-displayfd", "1", "-noreset", "-screen", "0", "1600x1000x24"]
        os.environ["DISPLAY"] = f":{int(start_server(screen))}"
        start_server(["openbox", "--startup", "echo"])
    return ["emore-tests"]


@pytest.fixture(scope="session")
def scan_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("scans") / "<b>tiny & co.h5"
    write_scan(path, tiny().scan, tiny().truth)
    return path


@pytest.fixture(scope="session")
def result_path(scan_path):
    """What a run of that scan makes, for tests that need not wait for one."""
    path = scan_path.with_name("tiny-result.h5")
    emore.reconstruct(emore.read_scan(scan_path), QUICK, device="cpu").save(path)
    return path


@pytest.fixture(scope="session")
def other_scan_path(scan_path):
    write_scan(scan_path.with_name("other.h5"), tiny(motion=0.0).scan)
    return scan_path.with_name("other.h5")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """Checkpoints and workspaces stay out of the user's folders."""
    monkeypatch.setattr(open_scan, "user_cache_path", lambda _: tmp_path / "cache")
    monkeypatch.setattr(layouts, "user_config_path", lambda _: tmp_path / "config")


class Answers:
    """Stands in for the user in dialogs. A question that is not planned for gets Discard.

    Attributes:
        planned, asked: The buttons to answer with, and the questions so far.
        paths, offered: The files to choose, and the title and suggested name of each dialog.
    """

    def __init__(self):
        self.planned, self.asked, self.paths, self.offered = [], [], [], []

    def ask(self, parent, question, buttons):
        self.asked.append(question)
        return self.planned.pop(0) if self.planned else ANSWER.Discard

    def choose(self, parent, title, suggestion="", kinds="", options=None):
        self.offered.append((title, suggestion))
        return str(self.paths.pop(0)), ""


@pytest.fixture
def answers(monkeypatch):
    made = Answers()
    monkeypatch.setattr(dialogs, "ask", made.ask)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", made.choose)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", made.choose)
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *args: made.choose(*args)[0])
    return made


def new_station():
    """In a real window of 1366 × 768, set up as `emore-view` does."""
    station = Workstation.of(napari.Viewer(show=False))
    sys.setswitchinterval(2e-4)
    # Drawing a playing cine without a graphics card would take most of the tests' time.
    station.screen.player.timer.stop()
    station.viewer.show()
    station.take_over_window(1366, 768)
    return station


def use(station, qtbot):
    """For the length of one test. Fails if that leaves another window open."""
    before = set(QApplication.topLevelWidgets())
    # napari collects garbage whenever it removes a layer.
    gc.freeze()
    station.runner.device = "cpu"
    station.session.set_params(QUICK)
    qtbot.waitExposed(station.window)
    station.window.activateWindow()
    qtbot.waitUntil(station.window.isActiveWindow)
    yield
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.unfreeze()
    assert not [w for w in QApplication.topLevelWidgets() if w not in before and w.isVisible()]


@pytest.fixture(scope="session")
def shared_station(qapp, tmp_path_factory):
    """Opening and closing napari takes seconds, so the tests of one process share a window."""
    folder = tmp_path_factory.mktemp("config")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layouts, "user_config_path", lambda _: folder)
        station = new_station()
        yield station
        station.viewer.close()


@pytest.fixture
def station(shared_station, qtbot, answers):
    """That window, with no case open."""
    station = shared_station
    for _ in use(station, qtbot):
        yield station
        answers.planned.clear()
        tidy(station, qtbot)


def tidy(station, qtbot):
    session, tune = station.session, station.docks.tune
    station.tools.close()
    station.screen.player.timer.stop()
    for case in list(session.cases):
        assert station.closing.close_case(case)
    qtbot.waitUntil(lambda: station.runner.job is None and not session.busy, timeout=PATIENCE)
    station.viewer.layers.clear()
    session.view_state.set(names=True, annotations=True, contours=True)
    session.notices.clear()
    for name, box in tune.tuning.method_boxes.items():
        box.setChecked(name in DEFAULT_METHODS)
    tune.tabs.setCurrentIndex(0)
    station.docks.signals.setCurrentIndex(0)
    station.workspaces.enter("Review")
    station.workspaces.layouts = layouts.usual_layouts()
    station.docks.arrange()


@pytest.fixture
def own_station(qtbot, answers):
    """A window for a test that closes it, or changes it for good."""
    station, closed = new_station(), []
    station.window.destroyed.connect(lambda: closed.append(True))
    for _ in use(station, qtbot):
        yield station
        answers.planned.clear()
        if not closed:
            station.viewer.close()


def mouse_move(point, button=LEFT, modifier=NO_KEY):
    return QMouseEvent(
        QMouseEvent.Type.MouseMove, point, point, Qt.MouseButton.NoButton, button, modifier
    )


class User:
    """Does things to the window as a person would, and waits for the outcome."""

    def __init__(self, qtbot, station):
        self.qtbot, self.station = qtbot, station

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        QApplication.processEvents()
        self.until(lambda: not self.station.session.busy)

    def open(self, path):
        self.station.open(path)
        self.settle()
        return self.station.session.case

    def click(self, button):
        assert button.isEnabled() and button.isVisible()
        self.qtbot.mouseClick(button, LEFT)

    def press(self, text):
        """A button of the top bar."""
        self.click(self.station.top_bar.buttons[text])

    def choose(self, button, *texts):
        """An entry of a button's menu, by the start of its text; before that, its submenus."""
        menu = self.station.top_bar.buttons.get(button, button).menu()
        menu.aboutToShow.emit()
        for text in texts:
            action = next(one for one in menu.actions() if one.text().startswith(text))
            menu = next(
                (m for m in menu.findChildren(type(menu)) if m.menuAction() is action), menu
            )
        assert action.isEnabled()
        action.trigger()
        self.settle()

    def type(self, field, text):
        field.native.setFocus()
        field.native.selectAll()
        self.qtbot.keyClicks(field.native, text)
        self.qtbot.keyClick(field.native, Qt.Key.Key_Return)

    def key(self, key, modifier=NO_KEY):
        self.station.screen.overlay.setFocus()
        self.qtbot.keyClick(self.station.screen.overlay, key, modifier)

    def drag(self, start, *points, button=LEFT, modifier=NO_KEY):
        overlay = self.station.screen.overlay
        self.qtbot.mousePress(overlay, button, modifier, start.toPoint())
        for point in points:
            QApplication.sendEvent(overlay, mouse_move(point, button, modifier))
        self.qtbot.mouseRelease(overlay, button, modifier, points[-1].toPoint())

    def draw_ruler(self):
        middle = self.station.screen.overlay.cell(0).center()
        self.key(Qt.Key.Key_M)
        self.drag(middle, middle + QPointF(60, 40))

    def click_landmarks(self, positions):
        overlay, state = self.station.screen.overlay, self.station.session.view_state
        for position in positions:
            assert state.view.tool in ("apex", "mitral")
            state.set(crosshair=tuple(position))
            self.qtbot.mouseClick(overlay, LEFT, NO_KEY, overlay.to_screen(0, position).toPoint())

    def click_line(self, history, case_or_entry, *, tick=False):
        """A line of History: its text, or its tick."""
        box = history.tree.visualItemRect(history.items[case_or_entry])
        point = QPointF(box.left() + (8 if tick else 60), box.center().y()).toPoint()
        self.qtbot.mouseClick(history.tree.viewport(), LEFT, NO_KEY, point)
        self.settle()

    def reaches(self, status):
        runner = self.station.runner
        self.until(lambda: runner.status == status and (status == "running" or runner.idle))

    def run(self, path):
        self.open(path)
        self.click(self.station.docks.tune.controls.run)
        self.reaches("finished")
        return self.station.session.entry

    def start_long_run(self, path):
        session = self.station.session
        self.open(path)
        session.set_params(QUICK.updated(max_iterations=5000))
        self.click(self.station.docks.tune.controls.run)
        self.until(lambda: session.entry and len(session.entry.magnitudes) == 2)
        return session.entry

    @property
    def notice(self):
        return self.station.status_bar.sheet.toPlainText()


@pytest.fixture
def user(qtbot, station):
    return User(qtbot, station)


@pytest.fixture
def own_user(qtbot, own_station):
    return User(qtbot, own_station)


def cells(table):
    columns = range(table.columnCount())
    return [
        [table.cell(row, column).text() for column in columns] for row in range(table.rowCount())
    ]
