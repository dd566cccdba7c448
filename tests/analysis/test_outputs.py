"""Tables, the report, videos and cohorts: where the figures and their flags go."""

import csv
import re
from dataclasses import asdict, replace
from datetime import date

import nibabel
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from PIL import Image

import emore
from emore.analysis.function.doubts import with_doubts
from emore.analysis.function.plots import bland_altman
from emore.data.ventricle import Doubt
from emore.view.cine import Cine
from emore.view.framing import Framing
from emore.view.measurements import Frame, Measurement
from emore.view.planes import cardiac_planes
from emore.view.short_axis import short_axis_stack
from emore.view.strokes import CONTOUR_COLOUR, MEASUREMENT_COLOUR
from emore.workflows.cohort.outcome import Outcome, with_function
from emore.workflows.cohort.summary import write_summary
from tests.hearts import Heart, cine_of, measured, scanned
from tests.phantoms import ideal_heart
from tests.pictures import has_colour

HEART = Heart()


@pytest.fixture(scope="module")
def truth():
    return ideal_heart()[0]


@pytest.fixture(scope="module")
def one_state():
    """A result with end-expiration alone, and the flags of its landmarks."""
    apex, valve = cine_of(HEART).index(HEART.marks)
    return scanned(HEART), ["--apex", *apex, "--valve", *valve]


@pytest.fixture(scope="module")
def flagged():
    """A result whose CS contours are sound, and whose EMORe contours are not."""
    result = measured(HEART)
    sound = result.ventricles["cs"]
    unsure = with_doubts(sound, np.array([[0, 0, Doubt.UNSURE, 0]]))
    images = dict.fromkeys(("cs", "emore"), result["cs"])
    return replace(result, reconstructions=images, ventricles={"cs": sound, "emore": unsure})


@pytest.fixture
def pages(monkeypatch):
    """The texts on each page of a report, which is then not drawn."""
    seen = []
    monkeypatch.setattr(
        PdfPages, "savefig", lambda _, page: seen.append([one.get_text() for one in page.texts])
    )
    return seen


def table(text):
    return list(csv.DictReader(text.lstrip("\ufeff").splitlines()))


def test_the_command_writes_its_table_report_stack_and_masks(cli, one_state, tmp_path):
    (result, marks), path = one_state, tmp_path / "result.h5"
    result.save(path)
    outputs = {"-o": "f.csv", "--report": "r.pdf", "--stack": "stack", "--masks-out": "m.nii.gz"}
    words = [word for flag, name in outputs.items() for word in (flag, tmp_path / name)]
    outcome = cli("function", path, *marks, *words)
    (row,) = table((tmp_path / "f.csv").read_text("utf-8"))
    assert ",".join(row) == "method,respiratory_state,edv_ml,esv_ml,sv_ml,ef_percent,flag"
    assert table(outcome.out) == [row]
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "r.pdf").read_bytes())) == 3
    assert emore.read_result(tmp_path / "stack")["cs"].image.shape[::4] == (1, 12)

    masks = nibabel.load(tmp_path / "m.nii.gz")
    counted = masks.get_fdata().sum(axis=(0, 1, 2)) * np.prod(masks.header.get_zooms()[:3]) / 1000
    assert counted.max() == pytest.approx(float(row["edv_ml"]), rel=0.04)
    (again,) = table(cli("function", path, *marks, "--masks", tmp_path / "m.nii.gz").out)
    assert float(again["edv_ml"]) == pytest.approx(counted.max(), rel=0.03)
    assert "already exists" in cli("function", path, *marks, *words).err
    assert "also an input" in cli("function", path, *marks, "-o", path, "--overwrite").err
    emore.export_result(result, tmp_path / "image.nii")
    assert "or an image" in cli("function", path, *marks, "--masks", tmp_path / "image.nii").err


def test_without_a_voxel_size_there_are_no_millilitres(cli, one_state, tmp_path):
    replace(one_state[0], geometry=emore.Geometry()).save(tmp_path / "result.h5")
    outcome = cli("function", tmp_path / "result.h5", *one_state[1])
    (row,) = table(outcome.out)
    assert row["edv_ml"] == row["sv_ml"] == ""
    assert 45 < float(row["ef_percent"]) < 70
    assert "no millilitres" in outcome.err


def test_the_first_page_can_be_signed(cli, flagged, tmp_path, pages):
    flagged.save(tmp_path / "visit 1.h5")
    words = ("function", tmp_path / "visit 1.h5", "--report", tmp_path / "r.pdf", "--overwrite")
    outcome = cli(*words)
    assert [row["flag"] for row in table(outcome.out)] == ["", "the border is uncertain"]
    assert "EMORe: 1 of 4 frames doubtful (breath/beat 1/3): the border is" in outcome.err
    figures, first = flagged.ventricles["emore"].function()[0], pages[0]
    assert all("visit 1.h5" in page for page in pages)
    assert {date.today().isoformat(), "EMORe, all breathing", "Signature"} <= {*first}
    assert [text for text in first if text.endswith("%")] == [f"{figures.ef_percent:.0f}%"]
    assert any(text.startswith("Flagged: the border is uncertain") for text in first)
    assert "ml/m²" not in first

    pages.clear()
    typed = (
        "--subject",
        "$\\alpha$ <Müller>",
        "--reader",
        "Dr $x",
        "--height",
        180,
        "--weight",
        80,
    )
    assert cli(*words, *typed, "--method", "cs").status == 0
    assert {"$\\alpha$ <Müller>", "Dr $x", f"{figures.edv_ml / 2:.0f}", "ml/m²"} <= {*pages[0]}
    assert not any("Flagged" in text or "visit 1" in text for page in pages for text in page)
    assert "font lacks some letters" in cli(*words, "--subject", "李明").err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--report", "r.pdf", "--height", 1.8, "--weight", 80), "height is 1.8 cm"),
        (("--report", "r.pdf", "--height", 180), "Give both"),
        (("--subject", "Anna"), "Add --report"),
    ],
)
def test_what_is_typed_for_a_report_is_checked(cli, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli("function", "result.h5", *words)
    assert outcome.status == 2 and message in outcome.err


def test_an_exported_video_carries_the_contours_and_measurements(cli, tmp_path):
    plane = cardiac_planes(*HEART.marks)["four-chamber"]
    ruler = Measurement("ruler", tuple(map(tuple, HEART.marks)), plane, Frame(0, 2, (1, 4)))
    framing = Framing(plane=plane, crosshair=(0, 0, 0), window=(0, 1.1))
    view = {"screen": {"measurements": [asdict(ruler)]}, "framing": asdict(framing)}
    replace(measured(HEART), view=view).save(tmp_path / "result.h5")
    assert cli("export", tmp_path / "result.h5", "-o", tmp_path / "cine.gif").status == 0
    with Image.open(tmp_path / "cine.gif") as gif:
        for phase in range(4):
            gif.seek(phase)
            assert has_colour(gif, CONTOUR_COLOUR)
            assert has_colour(gif, MEASUREMENT_COLOUR) == (phase == 2)


def test_the_stack_lies_where_its_geometry_says(truth):
    positions = Cine(truth.image, truth.geometry).position(
        np.moveaxis(np.indices(truth.image.shape[2:]), 0, -1)
    )
    cine = Cine((positions @ [1.0, 2.0, 3.0]).astype(np.float32)[None, None], truth.geometry)
    stack = short_axis_stack(cine, *cine.position([truth.apex, truth.mitral]))
    middle = len(stack.magnitude[0, 0]) // 2
    for voxel in ((middle, middle, 1), (middle - 5, middle + 3, 8)):
        assert stack.magnitude[0, 0][voxel] == pytest.approx(
            stack.position(voxel) @ [1, 2, 3], abs=0.01
        )
    np.testing.assert_allclose(
        stack.position((middle, middle, 1)), cine.position(truth.mitral), atol=1e-6
    )


def test_a_cohort_collects_the_volumes_and_their_flags(flagged, tmp_path):
    first = with_function(Outcome(tmp_path / "scan.h5", tmp_path / "a.h5", "made"), flagged, None)
    assert "Volumes of EMORe: 1 of 4 frames doubtful" in first.warnings[0]
    outcomes = [first, replace(first, output=tmp_path / "b.h5")]
    for outcome in outcomes:
        outcome.thumbnail.parent.mkdir(exist_ok=True)
        outcome.thumbnail.write_bytes(b"")
    write_summary(tmp_path, "Cohort", outcomes)
    rows = table((tmp_path / "function.csv").read_text("utf-8"))
    assert [row["flag"] for row in rows] == ["", "the border is uncertain"] * 2
    page = (tmp_path / "summary.html").read_text("utf-8")
    assert "Bland–Altman plots of CS and EMORe" in page and "2 of these 2 scans are flagged" in page
    assert page.count(">the border is uncertain</td>") == 2


def test_the_limits_of_agreement():
    (axes,) = bland_altman({"edv_ml": np.array([[101, 100], [123, 120], [np.nan, 1]])}, "AB").axes
    levels = sorted(line.get_ydata()[0] for line in axes.lines[1:])
    np.testing.assert_allclose(levels, 2 + 1.96 * np.sqrt(2) * np.array([-1, 0, 1]))
