import csv
import io

import numpy as np
import pytest

from emore.analysis.metrics.truth import delayed
from emore.io.scan_file import write_scan
from tests.analysis.test_sharpness import CENTRE, ball
from tests.phantoms import tiny
from tests.workflows.study.builders import result_of
from tests.workflows.study.test_commands import emore


def printed(capsys, column):
    return [float(row[column]) for row in csv.DictReader(io.StringIO(capsys.readouterr().out))]


def test_sharpness_from_a_point_and_from_a_contour(tmp_path, capsys):
    path = tmp_path / "r.h5"
    result_of(emore=ball(0.8, states=1).magnitude, cs=ball(0.5, states=1).magnitude).save(path)
    assert emore("metrics", path, "--point", 22, 24, 14, "-o", tmp_path / "m.html") == 0
    assert printed(capsys, "sharpness_per_mm") == pytest.approx([0.4, 0.25], rel=0.03)
    assert "data:image/png" in (tmp_path / "m.html").read_text(encoding="utf-8")
    turn = np.linspace(0, 3, 8)
    contour = CENTRE + 10 * np.c_[np.cos(turn), np.sin(turn), 0 * turn]
    np.savetxt(tmp_path / "c.csv", contour[:, ::-1], delimiter=",", header="z,y,x")
    assert emore("metrics", path, "--contour", tmp_path / "c.csv") == 0
    assert printed(capsys, "sharpness_per_pixel") == pytest.approx([0.8, 0.5], rel=0.03)
    assert emore("metrics", path) == 2


def test_truth_allows_for_a_delay_and_must_be_of_the_same_scan(tmp_path, capsys):
    truth, scan = tiny().truth, tmp_path / "scan.h5"
    write_scan(scan, tiny().scan, truth)
    image = np.abs(delayed(truth.image, 0.25)) + 0.01 * truth.image.max()
    result_of(truth.geometry, cs=image).save(tmp_path / "r.h5")
    assert emore("metrics", tmp_path / "r.h5", "--truth", scan) == 0
    assert printed(capsys, "psnr") == pytest.approx([40], abs=0.1)
    result_of(checksum="other", cs=image).save(tmp_path / "other.h5")
    assert emore("metrics", tmp_path / "other.h5", "--truth", scan) == 2
    assert "another scan" in capsys.readouterr().err
