import gc
import os
import shutil
import sys

import napari
import pytest
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication, QMessageBox

from emore import Params
from emore.io.scan_file import write_scan
from emore_napari import closing, open_scan, workstation
from tests.phantoms import tiny

QUICK = Params(initial_iterations=3, inner_iterations=2, max_iterations=4, tolerance=0)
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


@pytest.fixture
def answers(monkeypatch):
    """Replies to the questions on closing; what is not planned is discarded."""
    planned, asked = [], []

    def ask(parent, question, buttons):
        asked.append(question)
        return planned.pop(0) if planned else QMessageBox.StandardButton.Discard

    monkeypatch.setattr(closing, "ask", ask)
    return planned, asked


@pytest.fixture
def station(qtbot, answers, tmp_path, monkeypatch):
    """The workstation in a real window of 1366 × 768. Fails if a window outlives it."""
    monkeypatch.setattr(open_scan, "user_cache_path", lambda _: tmp_path / "cache")
    before = set(QApplication.topLevelWidgets())
    viewer = napari.Viewer(show=False)
    made = workstation.Workstation.of(viewer)
    # As `emore-view` does. napari collects garbage whenever it removes a layer.
    gc.freeze()
    sys.setswitchinterval(2e-4)
    made.runner.device = "cpu"
    made.session.set_params(QUICK)
    viewer.show()
    made.take_over_window(1366, 768)
    qtbot.waitExposed(made.window)
    made.window.activateWindow()
    qtbot.waitUntil(made.window.isActiveWindow)
    closed = []
    made.window.destroyed.connect(lambda: closed.append(True))
    yield made
    if not closed:
        viewer.close()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.unfreeze()
    leaked = [w for w in QApplication.topLevelWidgets() if w not in before and w.isVisible()]
    assert not leaked


class User:
    """Does things to the window as a person would, and waits for the outcome."""

    def __init__(self, qtbot, station):
        self.qtbot, self.station = qtbot, station

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def settle(self):
        self.until(lambda: not self.station.session.background.busy)

    def open(self, path):
        self.station.open(path)
        self.settle()

    def click(self, button):
        assert button.isEnabled()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def type(self, field, text):
        field.native.setFocus()
        field.native.selectAll()
        self.qtbot.keyClicks(field.native, text)
        self.qtbot.keyClick(field.native, Qt.Key.Key_Return)

    def reaches(self, status):
        self.until(lambda: self.station.runner.status == status)

    def run(self, path):
        self.open(path)
        self.reaches("ended")
        self.click(self.station.dock.controls.run)
        self.reaches("finished")
        return self.station.session.current

    def start_long_run(self, path):
        self.station.session.set_params(QUICK.updated(max_iterations=5000))
        self.open(path)
        self.reaches("ended")
        self.click(self.station.dock.controls.run)
        self.until(lambda: len(self.station.session.review.view.shown) == 2)
        return self.station.session.current

    @property
    def notice(self):
        notice = self.station.dock.notice
        return notice.toPlainText() if notice.isVisible() else ""


@pytest.fixture
def user(qtbot, station):
    return User(qtbot, station)
