import subprocess

import numpy as np
import pytest

from emore.cli.main import main
from emore.io.mat.write import write_mat
from emore.utils.errors import InputError
from emore.workflows.study.cases import find_cases, joined
from emore.workflows.study.design_file import apply_design_file
from emore.workflows.study.key import read_key
from emore.workflows.study.package import Package
from tests.workflows.study.builders import beating, case, result_of, script

METHODS = ("emore", "cs")
DESIGN = """
[[question]]
text = "Artefacts"
labels = ["severe", "mild", "none"]

[[case]]
name = "b"
subject = "a"

[[case.view]]
plane = "Coronal"
tilt = [0, 0, 30]
states = [2]
"""


def emore(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def test_a_separate_key_leaves_only_packages_in_the_folder(cli, tmp_path, monkeypatch):
    result_of(emore=beating(), cs=beating(101)).save(tmp_path / "a.h5")
    key, folder = tmp_path / "secret", tmp_path / "package"
    new = ("study", "new", tmp_path / "a.h5", "-o")
    assert "readers would get the key" in cli(*new, folder, "--key", folder / "key.json").err
    assert cli(*new, folder, "--key", key).status == 0
    first, second = sorted(path for path in folder.rglob("*") if path.is_file())
    assert Package.open(first).manifest.study == read_key(key).study

    assert "already exists" in cli(*new, tmp_path / "again", "--key", key).err
    assert not (tmp_path / "again").exists()
    assert second.name in cli("study", "read", folder).err
    second.unlink()
    monkeypatch.setattr(subprocess, "call", lambda command: int(str(first) not in command))
    assert cli("study", "read", folder).status == 0
    assert "no scores yet" in cli("study", "report", key, folder, "-o", tmp_path / "r.html").err


def save_mat(path, variable, seed=100):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_mat(path, {variable: beating(seed).transpose(2, 3, 4, 1, 0).astype(np.complex64)})


@pytest.mark.parametrize(
    ("em", "cs", "names"),
    [
        ("{}_em.mat", "{}_CS.mat", ["p1", "p2"]),
        ("{}/x_em.mat", "{}/x_cs.mat", ["p1", "p2"]),
        ("EMORe/{}.mat", "cs/{}.mat", ["p1", "p2"]),
        ("x_em_{}.mat", "x_cs_{}.mat", ["p1", "p2"]),
        ("{}/robust.mat", "{}/plain.mat", ["p1/robust", "p2/robust"]),
    ],
)
def test_the_authors_two_files_are_one_case(tmp_path, em, cs, names):
    for seed, name in enumerate(("p1", "p2"), start=100):
        save_mat(tmp_path / em.format(name), "x_em", seed)
        save_mat(tmp_path / cs.format(name), "x_cs", seed + 50)
    notes = []
    cases = find_cases([tmp_path], METHODS, notes.append)
    assert [c.name for c in cases] == names
    assert len(notes) == 2 * ("robust" in em)
    assert np.array_equal(
        [c.magnitude for c in cases[1].load()], np.abs([beating(101), beating(151)])
    )


def test_halves_of_different_scans_are_never_paired(tmp_path):
    result_of(checksum="1", emore=beating()).save(tmp_path / "a_em.h5")
    result_of(checksum="2", cs=beating()).save(tmp_path / "a_cs.h5")
    with pytest.raises(InputError, match="no one file completes it"):
        find_cases(sorted(tmp_path.iterdir()), METHODS, pytest.fail)
    result_of(checksum="1", cs=beating()).save(tmp_path / "z.h5")
    notes = []
    (found,) = find_cases([tmp_path], METHODS, notes.append)
    assert [file.name for file in found.files] == ["a_em.h5", "z.h5"]
    assert "a_cs.h5" in notes[0]


def test_equal_file_names_added_one_by_one_are_different_subjects(tmp_path):
    cases = []
    for folder in "aba":
        (tmp_path / folder).mkdir(exist_ok=True)
        result_of(emore=beating(), cs=beating()).save(tmp_path / folder / "r.h5", overwrite=True)
        cases = joined(cases, find_cases([tmp_path / folder], METHODS, pytest.fail))
    assert len(cases) == len({c.subject for c in cases}) == 2


def test_from_a_folder_to_the_report(tmp_path, capsys, monkeypatch):
    results, folder = tmp_path / "results", tmp_path / "study"
    (results / "deep").mkdir(parents=True)
    for name in ("a", "b", "deep/c"):
        result_of(emore=beating(), cs=beating(101)).save(results / f"{name}.h5")
    (results / "notes.txt").write_text("not a result")
    (results / "broken.h5").write_bytes((results / "a.h5").read_bytes()[:900])
    (tmp_path / "design.toml").write_text(DESIGN, encoding="utf-16")
    new = ("study", "new", results, "-o", folder, "--reader", "Script")
    assert emore(*new, "--design", tmp_path / "design.toml", "--repeats", 1) == 0
    warnings = capsys.readouterr().err
    assert "broken.h5" in warnings
    assert "notes.txt" not in warnings
    items = read_key(folder / "key.json").items
    assert [(i.case, i.subject, i.view.plane_name, i.view.state) for i in items] == [
        ("a", "a", "sagittal", 0),
        ("a", "a", "sagittal", 1),
        ("b", "a", "oblique", 1),
        ("deep/c", "deep/c", "sagittal", 0),
        ("deep/c", "deep/c", "sagittal", 1),
    ]
    assert emore(*new) == 2
    package, started = folder / "readers/1-Script.reading", []
    monkeypatch.setattr(subprocess, "call", lambda command: started.append(command) or 0)
    assert (
        emore("study", "read", package, "--scripted"),
        emore("study", "read", folder / "key.json"),
    ) == (0, 2)
    assert [command[1:] for command in started] == [
        ["-m", "emore_napari.study", str(package), "--scripted"]
    ]
    script(Package.open(package), [[3, 2]] * 5)
    assert emore("study", "report", folder, "-o", tmp_path / "r.html") == 0
    assert "scripted" in capsys.readouterr().err
    assert "1.00 ± 0.00" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[case]]\nname = 'nobody'", "no case 'nobody'"),
        ("[[view]]\nplane = 'apical'", "no plane"),
        ("[[view]]\nstates = [0]", "no state 0"),
        ("[[question]]\nlabels = ['one']", "question 1 labels"),
        ("prefrence = true", "prefrence"),
        ("format_version = 2", "version 2"),
        ("# Qualité", "Save it as UTF-8"),
        ("= 3", "not valid TOML"),
    ],
)
def test_mistakes_in_a_design_are_named(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(text, encoding="cp1252")
    with pytest.raises(InputError, match=f"d.toml: .*{message}"):
        apply_design_file(tmp_path / "d.toml", [case(0)])
