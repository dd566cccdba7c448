import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emore.utils.errors import InputError
from emore.view.cine import Cine
from emore.view.planes import STANDARD_PLANES
from emore.workflows.study.blinding import blinded_pair, settled
from emore.workflows.study.cases import find_cases
from emore.workflows.study.create import schedule
from emore.workflows.study.design import DEFAULT_VIEWS, Form, View
from emore.workflows.study.key import Item, read_key
from emore.workflows.study.package import Package
from emore.workflows.study.stored import checked
from tests.workflows.study.builders import GEOMETRY, beating, case, result_of, study


def all_frames(package):
    return np.array([package.frames(t) for t in range(len(package.manifest.trials))])


def test_no_byte_of_a_package_names_a_method_a_file_or_a_patient(tmp_path):
    for n in range(3):
        result = result_of(checksum=f"c0ffee{n}" * 8, emore=beating(100 + n), cs=beating(200 + n))
        result.save(tmp_path / f"Doe_Jane_MRN4711{n}.h5")
    cases = find_cases([tmp_path], ("emore", "cs"), pytest.fail)
    package, _ = study(tmp_path / "study", cases, repeats=2)
    key = (tmp_path / "study-key.json").read_bytes().lower()
    content = package.path.name.encode() + package.path.read_bytes()
    for word in ("emore", "doe_jane", "mrn4711", tmp_path.name, "first_on_left", "repeat"):
        assert word.encode() in key
    for word in (
        "emore",
        "x_em",
        "x_cs",
        "doe_jane",
        "mrn4711",
        "c0ffee",
        tmp_path.name,
        "seed",
        "repeat",
    ):
        assert not any(word.encode(code) in content.lower() for code in ("utf-8", "utf-16-le"))
    with zipfile.ZipFile(package.path) as archive:
        members = archive.infolist()
        manifest, *cines = (archive.read(member) for member in members)
    # Any two letters turn up among grey levels, so "cs" is sought in all the other bytes.
    for cine in cines:
        content = content.replace(cine, b"")
    assert b"cs" not in content.lower()
    assert len({(m.date_time, m.compress_size, m.extra, m.comment) for m in members[1:]}) == 1
    assert members[0].date_time == members[1].date_time == (1980, 1, 1, 0, 0, 0)
    assert len(set(cines)) == len(cines) == 8
    assert len({json.dumps(trial) for trial in json.loads(manifest)["trials"]}) == 1


def test_multiplying_one_method_by_1000_changes_nothing(tmp_path):
    oblique = (*DEFAULT_VIEWS, View(plane=STANDARD_PLANES["axial"].turned((20, 10, 0))))
    plain, scaled = (
        study(tmp_path / str(scale), [case(n, scale, views=oblique) for n in range(3)])[0]
        for scale in (1, 1000)
    )
    assert plain.manifest.trials == scaled.manifest.trials
    for trial in range(9):
        assert np.array_equal(plain.frames(trial), scaled.frames(trial))


def test_the_rule_does_not_depend_on_which_method_is_first():
    cines = case(0, 1e-7).load()
    assert settled(cines, DEFAULT_VIEWS) == settled(cines[::-1], DEFAULT_VIEWS)
    view = settled(cines, DEFAULT_VIEWS)[0]
    assert np.array_equal(
        blinded_pair(cines, view).levels, blinded_pair(cines[::-1], view).levels[::-1]
    )


def test_cines_with_different_triggers_play_in_step():
    cines = [Cine(np.roll(beating(), lag, axis=1), GEOMETRY) for lag in (0, 2)]
    first, second = blinded_pair(cines, settled(cines, DEFAULT_VIEWS)[0]).levels
    assert first == pytest.approx(second)


def test_the_key_tells_the_true_sides_and_readers_differ(tmp_path):
    packages = study(tmp_path / "s", 5, repeats=3)
    readings = read_key(tmp_path / "s/key.json").readings
    assert readings[0].showings != readings[1].showings
    for package, reading in zip(packages, readings, strict=True):
        noise = all_frames(package)[..., 0, :].std(axis=(2, 3))
        assert list(noise[:, 0] < noise[:, 1]) == [s.first_on_left for s in reading.showings]


def test_without_a_seed_no_two_studies_are_alike(tmp_path):
    one, other = (study(tmp_path / name, seed=None)[0] for name in "ab")
    assert not np.array_equal(all_frames(one), all_frames(other))


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(8, 30), st.integers(0, 3), st.integers(0, 3), st.integers(100, 999))
def test_schedules_are_balanced_and_complete(scored, practice, repeats, seed):
    items = [
        Item(
            case="", subject=str(i // 2), files=(), view=View(), state_name="", practice=i >= scored
        )
        for i in range(scored + practice)
    ]
    showings = schedule(items, repeats, np.random.default_rng(seed))
    assert {s.item for s in showings[:practice]} == set(range(scored, len(items)))
    first = [s for s in showings[practice:] if not s.repeat]
    assert sorted(s.item for s in first) == list(range(scored))
    assert abs(2 * sum(s.first_on_left for s in first) - scored) <= 1
    order = [s.item for s in showings]
    gaps = [place - order.index(s.item) for place, s in enumerate(showings) if s.repeat]
    assert len(gaps) == repeats
    assert all(gap > 2 for gap in gaps)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"load": lambda: [Cine(beating(), GEOMETRY), Cine(beating()[:, :, 1:], GEOMETRY)]},
            "differ",
        ),
        ({"views": (View(state=2),)}, "only 2 respiratory"),
        ({"views": (View(through=(99, 0, 0)),)}, "outside"),
        ({"load": lambda: [Cine(beating() * s, GEOMETRY) for s in (1, 0)]}, "empty"),
        ({"practice": True}, "nothing to score"),
    ],
)
def test_a_study_that_cannot_be_made_leaves_nothing(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path / "s", [replace(case(0), **change)])
    assert not list(tmp_path.iterdir())


def test_a_question_cannot_name_a_method():
    with pytest.raises(InputError, match="Readers would see 'EMORe'"):
        checked(Form, questions=[{"text": "Is EMORe better?"}])


def test_a_damaged_package_is_refused_at_once(tmp_path):
    path = study(tmp_path / "s")[0].path
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    for bad in (content, content[:-50], b""):
        path.write_bytes(bad)
        with pytest.raises(InputError, match="damaged"):
            Package.open(path)
