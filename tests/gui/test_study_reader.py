"""The reader's window. Every score here is scripted."""

import csv
import subprocess
import sys
import time

import numpy as np
import pytest
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QImage, QWheelEvent
from qtpy.QtWidgets import QApplication, QLabel, QWidget

from emore.workflows.study.cases import find_cases
from emore.workflows.study.merge import merge
from emore.workflows.study.report import write_report
from emore.workflows.study.scores import COMMENT, PREFERENCE, ScoreSheet, Slot, read_scores
from emore_napari.study.reader import ReaderWindow
from tests.phantoms import tiny
from tests.workflows.study.builders import beating, case, result_of, study

KEY, MOUSE = Qt.Key, Qt.MouseButton
A, B = Slot("1", "A"), Slot("1", "B")
TEXTS = (
    "text",
    "toolTip",
    "statusTip",
    "whatsThis",
    "windowTitle",
    "placeholderText",
    "objectName",
    "accessibleName",
    "windowFilePath",
)
ENDLESS_READER = """
import itertools, sys
from pathlib import Path
from qtpy.QtWidgets import QApplication
from emore.workflows.study.package import Package
from emore.workflows.study.scores import ScoreSheet, Slot
from emore_napari.study.reader import ReaderWindow

application = QApplication([])
window = ReaderWindow(ScoreSheet(Package.open(Path(sys.argv[1])), scripted=True))
window.show()
assert "napari" not in sys.modules
print(window.trial, flush=True)
for step in itertools.count():
    window.go_to(step % window.sheet.trials)
    value = (window.sheet.value(window.trial, Slot("1", "A")) or 0) % 5 + 1
    button = window.panel.buttons[Slot("1", "A"), value]
    button.click()
    assert button.isChecked()
    print(window.trial, value, flush=True)
"""


@pytest.fixture
def read(qtbot):
    def start(package):
        window = ReaderWindow(ScoreSheet(package, scripted=True))
        qtbot.addWidget(window)
        window.show()
        qtbot.waitExposed(window)
        window.activateWindow()
        qtbot.waitUntil(window.hasFocus)
        return window

    return start


def noise_for(score):
    return 0.03 * 2.0 ** (5 - score)


def score_by_noise(frames):
    """From the picture alone: the flicker from frame to frame, relative to the tissue."""
    mean = frames.mean(axis=0)
    tissue = mean > mean.mean()
    flicker = np.median(np.abs(np.diff(frames.astype(float), axis=0) / mean.clip(1))[:, tissue])
    return int(np.clip(round(5 - np.log2(flicker / 0.95 / noise_for(5))), 1, 5))


def test_two_scripted_readers_recover_the_difference_planted_in_13_cases(tmp_path, qtbot, read):
    random = np.random.default_rng(100)
    planted = np.array([(5, 4)] * 5 + [(4, 3)] * 3 + [(4, 4)] * 3 + [(5, 3), (3, 4)])
    for number, scores in enumerate(planted):
        truth = tiny(seed=100 + number, readouts=2000, coils=1).truth
        emore, cs = (
            truth.image * random.normal(1, noise_for(s), truth.image.shape) for s in scores
        )
        result_of(truth.geometry, emore=emore, cs=1000 * cs).save(tmp_path / f"{number:02}.h5")
    cases = find_cases([tmp_path], ("emore", "cs"), pytest.fail)
    for harshness, package in enumerate(study(tmp_path / "s", cases, repeats=2)):
        window = read(package)
        for _ in range(28):
            a, b = (score_by_noise(side) - harshness for side in window.pair.frames)
            if harshness:
                for choice in ((A, a), (B, b), (PREFERENCE, "none" if a == b else "AB"[b > a])):
                    qtbot.mouseClick(window.panel.buttons[choice], MOUSE.LeftButton)
                qtbot.mouseClick(window.next, MOUSE.LeftButton)
            else:
                qtbot.keyClicks(window, f"{a}{b}{'n' if a == b else 'ab'[b > a]}")
                qtbot.keyClick(window, KEY.Key_Return)
        assert window.sheet.path.name in window.notice.text()
        window.close()
    merged = merge(tmp_path / "s/key.json")
    page, _, statistics = write_report(merged, tmp_path / "report.html")
    with statistics.open(encoding="utf-8-sig") as file:
        found = {(r["reader"], r["unit"], r["statistic"]): r["value"] for r in csv.DictReader(file)}
    pooled = "All readers (scripted scores)"
    assert not merged.gaps()
    for reader in ("Reader 1 (scripted)", "Reader 2 (scripted)", pooled):
        for unit, count in (("cine", "26"), ("subject", "13")):
            assert found[reader, unit, "n"] == count
            assert float(found[reader, unit, "difference_mean"]) == pytest.approx(9 / 13)
            assert float(found[reader, unit, "p_bonferroni"]) < 0.05
    assert (found[pooled, "vote", "prefer_emore"], found[pooled, "vote", "prefer_cs"]) == (
        "36",
        "4",
    )
    assert "0.69 ± 0.21" in page.read_text(encoding="utf-8")


def test_no_widget_names_a_method_a_file_or_a_patient(tmp_path, qtbot, read):
    result_of(emore=beating(), cs=beating(101)).save(tmp_path / "Doe_MRN4711.h5")
    cases = find_cases([tmp_path], ("emore", "cs"), pytest.fail)
    window = read(study(tmp_path / "s", cases, readers=("<b>",), repeats=1)[0])
    texts = []
    for _ in range(3):
        qtbot.keyClicks(window, "43")
        qtbot.keyClick(window, KEY.Key_Return)
        widgets = (window, *window.findChildren(QWidget))
        texts += [str(widget.property(name)) for widget in widgets for name in TEXTS]
    seen = " ".join(texts).replace(str(tmp_path), "").lower()
    assert "<b> (scripted)  ·  pair 3 of 3" in seen
    assert not [
        word for word in ("emore", "cs", "doe", "4711", ".h5", "repeat", "outlier") if word in seen
    ]
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {
        Qt.TextFormat.PlainText
    }


def test_going_back_revising_commenting_and_resuming(tmp_path, qtbot, read):
    package = study(tmp_path / "s", [case(0, practice=True), case(1)])[0]
    window = read(package)
    assert "practice" in window.place.text()
    qtbot.keyClicks(window, "9452")
    for key in (KEY.Key_Right, KEY.Key_Left, KEY.Key_Up, KEY.Key_3, KEY.Key_Right, KEY.Key_C):
        qtbot.keyClick(window, key)
    qtbot.keyClicks(QApplication.focusWidget(), "=1+1 <b> a")
    window.close()
    answers = [(a.trial, a.slot, a.value, a.revision) for a in read_scores(window.sheet.path)[1]]
    assert answers == [(0, A, 4, 0), (0, B, 5, 0), (0, B, 3, 1), (1, COMMENT, "=1+1 <b> a", 0)]
    window = read(package)
    assert (window.trial, window.panel.comment.text(), window.progress.value()) == (
        1,
        "=1+1 <b> a",
        1,
    )
    for _ in range(3):
        qtbot.keyClick(window, KEY.Key_Return)
    assert (window.trial, window.notice.text()) == (
        1,
        "This is pair number 2. It still needs a score, and 2 more after it.",
    )
    window.sheet.path.unlink()
    qtbot.mouseClick(window.panel.buttons[A, 2], MOUSE.LeftButton)
    assert not window.panel.buttons[A, 2].isChecked()
    assert "not saved" in window.notice.text()


def test_both_sides_share_time_zoom_window_and_profiles(tmp_path, qtbot, read):
    pair = read(study(tmp_path / "s", 1)[0]).pair
    pair.frames = pair.frames[[0, 0]]
    pair._fine.clear()
    qtbot.waitUntil(lambda: pair.phase > 0)
    pair.play(False)

    def sides():
        image = pair.grab().toImage().convertToFormat(QImage.Format.Format_Grayscale8)
        pixels = np.array(image.constBits(), int).reshape(image.height(), -1)
        # Below the letters A and B.
        return [pixels[60:, int(pair.panel(s).left()) : int(pair.panel(s).right())] for s in (0, 1)]

    def drag(button):
        qtbot.mousePress(pair, button, pos=QPoint(300, 200))
        qtbot.mouseMove(pair, QPoint(340, 230))
        qtbot.mouseRelease(pair, button, pos=QPoint(340, 230))

    at, plain = QPointF(900, 250), Qt.KeyboardModifier.NoModifier
    wheel = QWheelEvent(
        at, at, QPoint(), QPoint(0, 240), MOUSE.NoButton, plain, Qt.ScrollPhase.NoScrollPhase, False
    )
    for action in (
        lambda: QApplication.sendEvent(pair, wheel),
        lambda: drag(MOUSE.LeftButton),
        lambda: drag(MOUSE.RightButton),
        lambda: qtbot.mouseClick(pair, MOUSE.LeftButton, pos=QPoint(200, 150)),
        lambda: pair.step(1),
    ):
        before = sides()[0]
        action()
        left, right = sides()
        assert np.abs(left - right).mean() < 0.05 < np.abs(left - before).mean()


def test_killing_the_reader_at_random_moments_loses_no_confirmed_answer(tmp_path):
    package, saved = study(tmp_path / "s")[0], []
    for delay in np.random.default_rng(100).uniform(0, 0.15, 5):
        command = [sys.executable, "-c", ENDLESS_READER, str(package.path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as reader:
            resumed_at, first = reader.stdout.readline(), reader.stdout.readline()
            time.sleep(delay)
            reader.kill()
            lines = (first + reader.stdout.read()).split("\n")[:-1]
        assert int(resumed_at) == (saved[-1][0] if saved else 0)
        confirmed = saved + [tuple(map(int, line.split())) for line in lines]
        answers = read_scores(next(package.path.parent.glob("*.jsonl")))[1]
        saved = [(answer.trial, answer.value) for answer in answers]
        assert lines
        assert saved[: len(confirmed)] == confirmed
