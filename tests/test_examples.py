import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_a_scan_from_arrays(run_example, tmp_path):
    matplotlib.use("agg")
    rejected = re.search(r"rejected (\d+)%", run_example("scan_from_arrays.py"))
    assert 12 < int(rejected[1]) < 30
    with Image.open(tmp_path / "frame_and_weights.png") as picture:
        assert picture.convert("L").getextrema() == (0, 255)


def test_own_regularisers_beat_none(run_example):
    none, *others = map(float, re.findall(r"([\d.]+) dB", run_example("own_regulariser.py")))
    assert len(others) == 3
    assert min(others) > none + 1


def test_the_e_step_in_numpy_equals_ours(run_example):
    assert float(re.search(r"at most (\S+)\.", run_example("e_step.py"))[1]) < 1e-3


def test_the_api_reference_is_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts" / "api_reference.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"](), "run scripts/api_reference.py"
