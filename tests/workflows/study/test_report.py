import csv
import shutil

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score

from emore.utils.errors import InputError
from emore.workflows.study import report
from emore.workflows.study.analysis import Analysis
from emore.workflows.study.design import Form, Question, View
from emore.workflows.study.merge import merge
from emore.workflows.study.report import write_report
from emore.workflows.study.scores import COMMENT, ScoreSheet
from tests.workflows.study.builders import case, script, study


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_statistics_agree_with_scipy_and_scikit_learn(tmp_path):
    cases = [case(0, practice=True), *(case(n) for n in range(1, 7))]
    scores = np.random.default_rng(100).integers((2, 1), (6, 5), (2, 14, 2))
    for package, own in zip(study(tmp_path / "s", cases, repeats=4), scores, strict=True):
        script(package, own)
    analysis, scores = Analysis(merge(tmp_path / "s/key.json")), scores[:, 2:]
    by_cine = [*scores, scores.mean(axis=0)]
    samples = by_cine + [values.reshape(6, 2, 2).mean(axis=1) for values in by_cine]
    for row, values, tests in zip(analysis.comparisons(), samples, (2, 2, 1) * 2, strict=True):
        expected = stats.ttest_rel(*values.T)
        assert (row.paired.count, row.paired.t) == pytest.approx((len(values), expected.statistic))
        assert row.corrected_p == pytest.approx(min(1, tests * expected.pvalue))
    between, *within = analysis.agreements()
    kappa = cohen_kappa_score(*scores.reshape(2, -1), labels=range(1, 6), weights="quadratic")
    assert between.quadratic_kappa == pytest.approx(kappa)
    assert [(a.count, a.exact, a.linear_kappa) for a in within] == [(8, 1, 1)] * 2
    votes, signs = next(analysis.preferences()), np.sign(scores[0, :, 0] - scores[0, :, 1])
    assert [votes.first, votes.second, votes.neither] == [(signs == s).sum() for s in (1, -1, 0)]


def test_one_reader_one_cine_and_identical_scores(tmp_path):
    packages = study(tmp_path / "s", [case(0, views=(View(),))])
    script(packages[0], [[3, 3]])
    page, _, statistics = write_report(merge(tmp_path / "s/key.json"), tmp_path / "r.html")
    assert "Reader 2 has no scores yet" in page.read_text(encoding="utf-8")
    assert ">nan" not in page.read_text(encoding="utf-8")
    values = {row["statistic"]: row["value"] for row in rows_of(statistics)}
    assert (values["n"], values["difference_mean"], values["p"]) == ("1", "0", "")
    assert all("scripted" in row["reader"] for row in rows_of(statistics))


def test_names_and_comments_stay_text(tmp_path):
    form = Form(questions=(Question(text="<b>$x{$", labels=("$\\no$", "<b>")),))
    cases = [case(0, name="=1+1", subject="<b>")]
    packages = study(tmp_path / "s", cases, readers=("<b>$\\x$ 李", "../x", "=1+1"), form=form)
    for package, text in zip(packages, ("=1+1", "<b>", "../x"), strict=True):
        sheet = ScoreSheet(package, scripted=True)
        sheet.record(0, COMMENT, text)
        sheet.close()
    page, scores, _ = write_report(merge(tmp_path / "s/key.json"), tmp_path / "r.html")
    html = page.read_text(encoding="utf-8")
    assert "<b>" not in html
    assert "&lt;b&gt;$\\x$ 李 (scripted) has not finished these pairs: 1, 2." in html
    assert [row["text"] for row in rows_of(scores)] == ["'=1+1", "<b>", "../x"]
    assert {(row["case"], row["scripted"]) for row in rows_of(scores)} == {("'=1+1", "True")}


def test_the_key_of_another_study_is_refused(tmp_path):
    scores = script(study(tmp_path / "one", 1)[0], [[4, 3]] * 2)
    study(tmp_path / "other", 1)
    with pytest.raises(InputError, match="another study"):
        merge(tmp_path / "other/key.json", [scores])
    with pytest.raises(InputError, match="not a study's key"):
        merge(scores)
    with pytest.raises(InputError, match="no scores yet"):
        write_report(merge(tmp_path / "other/key.json"), tmp_path / "r.html")


def test_an_earlier_copy_is_superseded_and_a_second_reading_refused(tmp_path):
    package = study(tmp_path / "s", 1)[0]
    key, scores = tmp_path / "s/key.json", script(package, [[4, 3]] * 2)
    early = shutil.copy(scores, tmp_path / "early.jsonl")
    script(package, [[5, 3]] * 2)
    merged = merge(key, [scores, early])
    assert Analysis(merged).pooled(0).tolist() == [[5, 3]] * 2
    scores.unlink()
    with pytest.raises(InputError, match="different reading"):
        merge(key, [script(package, [[1, 1]] * 2), early])


def test_nothing_is_written_if_any_output_exists(tmp_path):
    script(study(tmp_path / "s", 1)[0], [[4, 3]] * 2)
    report.report_files(tmp_path / "r.html")[2].write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_report(merge(tmp_path / "s/key.json"), tmp_path / "r.html")
    assert not (tmp_path / "r.html").exists()
