"""A DICOM study and a trace without times, opened without a terminal."""

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QDialogButtonBox

from emore_napari.widgets.cine_choice import CineChoice
from emore_napari.workspaces.tune.sampling_question import SamplingQuestion
from tests.io.dicom_writer import THROUGH, expected, write_study


def test_cines_are_chosen_and_shown_slice_by_slice(user, station, answers, tmp_path):
    session = station.session
    answers.paths.append(write_study(tmp_path / "study"))
    user.choose("Case", "Open a folder")
    choice = station.window.findChild(CineChoice)
    assert choice.list.item(0).text().startswith("1.  4ch … <b>, series 2")
    assert choice.numbers() == [2]
    choice.list.selectAll()
    user.click(choice.buttons.button(QDialogButtonBox.StandardButton.Open))
    user.settle()
    assert [session.captions.case(case) for case in session.cases] == [
        "study, cine 1",
        "study, cine 2",
    ]

    state, seen = session.view_state, []
    assert abs(state.plane().axes[2] @ THROUGH) > 0.99999
    assert station.top_bar.buttons["Plane"].text().startswith("Slices")
    state.move_through(state.view.plane, -9)
    for _ in range(3):
        (stack,) = station.screen.display.stacks
        seen.append(stack.frame(0, 0).max())
        user.key(Qt.Key.Key_PageDown)
    np.testing.assert_allclose(sorted(seen), expected(range(3))[0].max(axis=(0, 1)), atol=1)


def test_the_rate_of_a_trace_without_times_is_asked_for(
    user, station, answers, scan_path, tmp_path
):
    np.savetxt(tmp_path / "belt.txt", np.sin(np.arange(4000) / 25) ** 4)
    case, tune = user.open(scan_path), station.docks.tune
    answers.paths.append(tmp_path / "belt.txt")
    user.choose(tune.scan.side_files, "Respiratory trace")
    question = station.window.findChild(SamplingQuestion)
    question.rate.setValue(20)
    question.start.setValue(-3)
    question.accept()
    user.settle()
    np.testing.assert_allclose(case.scan.scan.external.respiration[:2, 0], [-3, -2.95])
    tune.tuning.copy_command()
    assert "--respiration-hz 20.0 --respiration-start -3.0" in QApplication.clipboard().text()
