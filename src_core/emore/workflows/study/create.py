"""Making a study: one package per reader, and the key."""

from collections.abc import Callable, Sequence
from pathlib import Path
from secrets import token_hex

import numpy as np

from emore.io.atomic import atomic_file, atomic_folder, check_destination
from emore.utils.errors import InputError, about
from emore.view.cine import respiratory_name
from emore.workflows.study.blinding import Pair, blinded_pair, disguised, settled
from emore.workflows.study.cases import Case
from emore.workflows.study.design import Design
from emore.workflows.study.key import Item, Key, Reading, Showing, key_beside
from emore.workflows.study.package import SUFFIX, Manifest, Trial, write_package
from emore.workflows.study.stored import slug

_SHUFFLES = 200


def create_study(
    design: Design,
    cases: Sequence[Case],
    folder: Path,
    *,
    key_path: Path | None = None,
    seed: int | None = None,
    on_case: Callable[[int], object] = lambda done: None,
) -> list[Path]:
    """Write the study into a new folder, and return the packages in the order of the readers.

    The key goes to `key_path`, which must be outside the folder, or else to `key_beside` it.
    A `seed` makes order and sides repeatable, and so guessable: leave it out of a real study.
    """
    if not any(case.views and not case.practice for case in cases):
        raise InputError("There is nothing to score. Add a case that is not for practice.")
    key_path = key_path or key_beside(folder)
    if key_path.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{key_path}: readers would get the key. Put it outside {folder}.")
    random, study = np.random.default_rng(seed), token_hex(8)
    with atomic_folder(folder) as partial:
        check_destination(key_path)
        items, pairs = [], []
        for done, case in enumerate(cases):
            on_case(done)
            for item, pair in _cut(case):
                items.append(item)
                pairs.append(pair)
        (partial / "readers").mkdir()
        readings, names = [], []
        for number, reader in enumerate(design.readers, start=1):
            showings = schedule(items, design.repeats, random)
            readings.append(Reading(reader=reader, package=token_hex(4), showings=showings))
            manifest = Manifest(
                study=study,
                package=readings[-1].package,
                reader=reader,
                form=design.form,
                trials=tuple(_trial(items[s.item], pairs[s.item]) for s in showings),
            )
            names.append(Path("readers", f"{number}-{slug(reader)}{SUFFIX}"))
            frames = (disguised(pairs[s.item], s.first_on_left, random) for s in showings)
            write_package(partial / names[-1], manifest, frames)
        key = Key(study=study, design=design, items=tuple(items), readings=tuple(readings))
        with atomic_file(key_path) as written:
            written.write_text(key.model_dump_json(indent=1), encoding="utf-8")
    return [folder / name for name in names]


def schedule(
    items: Sequence[Item], repeats: int, random: np.random.Generator
) -> tuple[Showing, ...]:
    """One reader's order and sides: practice, then the rest with the repeats mixed in.

    Args:
        items: What every reader sees.
        repeats: How many of them come twice.
        random: This reader's own generator.
    """
    practice = [index for index, item in enumerate(items) if item.practice]
    scored = [index for index, item in enumerate(items) if not item.practice]
    if repeats > len(scored):
        raise InputError(f"There are only {len(scored)} pairs to repeat. Ask for fewer repeats.")
    again = random.choice(scored, repeats, replace=False).tolist()
    orders = (random.permutation(scored + again).tolist() for _ in range(_SHUFFLES))
    order = random.permutation(practice).tolist() + min(orders, key=lambda o: _crowding(o, items))
    left = _balanced(practice, random) | _balanced(scored, random)
    left_again = _balanced(again, random)
    showings = []
    for place, item in enumerate(order):
        repeat = item in order[:place]
        side = (left_again if repeat else left)[item]
        showings.append(Showing(item=item, first_on_left=side, repeat=repeat))
    return tuple(showings)


def _crowding(order: list[int], items: Sequence[Item]) -> tuple[int, int]:
    """How much too soon repeats come, and how often a subject follows itself."""
    gaps = (place - order.index(item) for place, item in enumerate(order))
    subjects = np.array([items[item].subject for item in order])
    early = sum(max(0, len(order) // 4 + 1 - gap) for gap in gaps if gap)
    return early, int((subjects[1:] == subjects[:-1]).sum())


def _balanced(items: list[int], random: np.random.Generator) -> dict[int, bool]:
    sides = (np.arange(len(items)) + random.integers(2)) % 2 == 0
    return dict(zip(items, random.permutation(sides).tolist(), strict=True))


def _cut(case: Case) -> list[tuple[Item, Pair]]:
    with about(case.files[0] if case.files else None):
        cines = case.load()
        return [
            (
                Item(
                    case=case.name,
                    subject=case.subject,
                    files=tuple(map(str, case.files)),
                    view=view,
                    state_name=respiratory_name(view.state, len(cines[0].magnitude)),
                    practice=case.practice,
                ),
                blinded_pair(cines, view),
            )
            for view in settled(cines, case.views)
        ]


def _trial(item: Item, pair: Pair) -> Trial:
    _, phases, rows, columns = pair.levels.shape
    shape = (phases, rows, columns)
    return Trial(shape=shape, beat=pair.beat, letters=pair.letters, practice=item.practice)
