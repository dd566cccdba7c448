import os
import shutil
from pathlib import Path

import pytest

from emore.utils.errors import InputError
from emore.workflows.study.analysis import Analysis
from emore.workflows.study.key import read_key
from emore.workflows.study.merge import merge
from emore.workflows.study.package import Package
from emore.workflows.study.scores import COMMENT, ScoreSheet, Slot, read_scores
from tests.workflows.study.builders import study

A = Slot("1", "A")
FROZEN = Path(__file__).parents[1] / "data" / "study-v1"


@pytest.fixture
def packages(tmp_path):
    return study(tmp_path / "s", readers=("../x", "..\\x"))


@pytest.fixture
def sheet(packages):
    made = ScoreSheet(packages[0], scripted=True)
    yield made
    made.close()


def test_revisions_are_kept_with_their_times(sheet):
    for value in (3, 3, 5):
        sheet.record(2, A, value)
    first, second = read_scores(sheet.path)[1]
    assert [(a.value, a.revision) for a in (first, second)] == [(3, 0), (5, 1)]
    assert first.time <= second.time
    with pytest.raises(InputError, match="not an answer"):
        sheet.record(2, A, 6)


def test_a_write_cut_off_at_any_byte_loses_nothing_earlier(sheet, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    sheet.record(1, A, 4)
    before = sheet.path.stat().st_size
    sheet.record(1, COMMENT, "unscharf\nüberall")
    sheet.close()
    whole = sheet.path.read_bytes()
    for length in range(before - 1, len(whole) + 1):
        sheet.path.write_bytes(whole[:length])
        resumed = ScoreSheet(sheet.package, scripted=True)
        assert resumed.resume_at() == 1
        resumed.record(2, A, 2)
        resumed.close()
        kept = ["unscharf\nüberall"] * (length >= len(whole) - 1)
        assert [answer.value for answer in read_scores(sheet.path)[1]] == [4, *kept, 2]


def test_an_answer_that_cannot_be_written_is_not_taken(sheet):
    sheet.path.unlink()
    with pytest.raises(InputError, match="not saved"):
        sheet.record(0, A, 4)
    assert sheet.value(0, A) is None


def test_readers_and_windows_are_kept_apart(sheet, packages, tmp_path):
    sheet.record(0, A, 4)
    other = ScoreSheet(packages[1])
    other.close()
    assert other.value(0, A) is None
    assert other.path != sheet.path
    assert {other.path.parent, packages[0].path.parent} == {tmp_path / "s/readers"}
    with pytest.raises(InputError, match="another window"):
        ScoreSheet(packages[0])


def test_damage_in_the_middle_is_reported_and_line_ends_do_not_matter(sheet):
    sheet.record(0, A, 4)
    content = sheet.path.read_bytes()
    sheet.path.write_bytes(b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n") + b"\r\n")
    assert [answer.value for answer in read_scores(sheet.path)[1]] == [4]
    sheet.path.write_bytes(content.replace(b'"trial"', b"???"))
    with pytest.raises(InputError, match="line 2"):
        read_scores(sheet.path)


def test_files_of_version_1_still_open():
    package = Package.open(FROZEN / "readers/1-Script.reading")
    assert package.frames(1).shape == (2, 6, 14, 12)
    merged = merge(FROZEN / "key.json")
    assert Analysis(merged).scores(merged.readers[0], 0).tolist() == [[5, 3], [4, 3]]


@pytest.mark.parametrize(("pattern", "read"), [("key.json", read_key), ("*.jsonl", read_scores)])
def test_newer_files_are_refused(tmp_path, pattern, read):
    path = Path(shutil.copy(next(FROZEN.rglob(pattern)), tmp_path))
    path.write_text(
        path.read_text()
        .replace('"version":1', '"version":2')
        .replace('"version": 1', '"version": 2')
    )
    with pytest.raises(InputError, match="version 2"):
        read(path)
