"""Finding the cases among result files, where one case may be spread over two."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from emore.data.method_table import METHOD_LABELS, METHOD_WORD
from emore.io.formats import Format, identify
from emore.io.images.dicom_frames import dicom_files
from emore.io.read import checked_kind, read_result
from emore.utils.errors import InputError, about
from emore.view.cine import Cine
from emore.workflows.study.contents import Contents, contents_of
from emore.workflows.study.design import DEFAULT_VIEWS, View

_EXPORTED_SERIES = re.compile(rf"({'|'.join(METHOD_LABELS)})-\d+")
Warn = Callable[[str], object]


@dataclass(frozen=True)
class Case:
    """Two images of one scan.

    Attributes:
        subject: Cases of one person share it.
        load: Reads the images, in the order of the design's methods.
        practice: Shown first, and left out of the analysis.
    """

    name: str
    subject: str
    load: Callable[[], Sequence[Cine]]
    files: tuple[Path, ...] = ()
    views: tuple[View, ...] = DEFAULT_VIEWS
    practice: bool = False


def find_cases(paths: Sequence[Path], methods: Sequence[str], warn: Warn) -> list[Case]:
    """The cases in these files and folders. In a folder, what cannot be used is left out.

    Args:
        paths: Results, or folders of them.
        methods: The two that are compared.
        warn: Is told of what is left out.
    """
    found = {item.path: item for path in paths for item in _results(path, warn)}
    pairs = [(item, item) for item in found.values() if set(methods) <= item.methods]
    halves = [item for item in found.values() if len(set(methods) & item.methods) == 1]
    pairs += _matched(halves, methods, warn)
    wanted = " and ".join(METHOD_LABELS.get(method, method) for method in methods)
    named = {path.resolve() for path in paths}
    for path in sorted(found.keys() - {item.path for pair in pairs for item in pair}):
        problem = f"{path}: does not hold both {wanted}, and no one file completes it."
        if path in named:
            raise InputError(f"{problem} Give files named alike, such as a_em.mat and a_cs.mat.")
        warn(f"{problem} It is left out.")
    if not pairs:
        raise InputError(f"There is no result with both {wanted} here. Choose other files.")
    return _cases(sorted(pairs, key=lambda pair: pair[0].path), methods)


def with_practice(cases: Sequence[Case], count: int) -> list[Case]:
    """The cases, of which the first `count` are for practice."""
    return [replace(case, practice=case.practice or i < count) for i, case in enumerate(cases)]


def joined(known: Sequence[Case], new: Sequence[Case]) -> list[Case]:
    """Cases of two searches, each once. Equal file names in two folders are not one subject."""
    files = {case.files for case in known}
    taken = {name for case in known for name in (case.name, case.subject)}
    cases = list(known)
    for case in (case for case in new if case.files not in files):
        name, subject = (
            f"{case.files[0].parent / text}" if text in taken else text
            for text in (case.name, case.subject)
        )
        cases.append(replace(case, name=name, subject=subject))
    return cases


def _results(path: Path, warn: Warn) -> Iterator[Contents]:
    if not path.is_dir() or _is_one_dicom_cine(path):
        yield contents_of(path.resolve())
        return
    for entry in sorted(path.iterdir()):
        try:
            if entry.name.startswith(".") or (entry.is_dir() and entry.is_symlink()):
                continue
            if entry.is_dir():
                yield from _results(entry, warn)
            elif checked_kind(entry) == "result" and identify(entry) is not Format.DICOM:
                yield contents_of(entry.resolve())
        except InputError as error:
            if entry.is_dir() or entry.name.lower().endswith((".h5", ".mat", ".nii", ".nii.gz")):
                warn(f"Left out {error}")


def _is_one_dicom_cine(folder: Path) -> bool:
    """Whether a folder holds DICOM files itself, or is our export with a folder for each series."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    exported = all(entry.is_dir() and _EXPORTED_SERIES.fullmatch(entry.name) for entry in entries)
    return next(dicom_files(folder, nested=exported), None) is not None


def _stem(path: Path) -> Path:
    """`path` without its extension, which for NIfTI may be two."""
    if path.is_dir():
        return path
    return path.with_suffix("").with_suffix("") if path.suffix == ".gz" else path.with_suffix("")


def _matched(
    halves: list[Contents], methods: Sequence[str], warn: Warn
) -> Iterator[tuple[Contents, Contents]]:
    """Pair by the scan's checksum, else by name, else by being alone together in a folder."""
    rules: list[Callable[[Contents], object]] = [
        lambda item: item.checksum or item.path,
        lambda item: (item.checksum, _without_method(_stem(item.path)).lower()),
        lambda item: (item.checksum, item.path.parent),
    ]
    left = list(halves)
    for rule in rules:
        groups = defaultdict(list)
        for item in halves:
            groups[rule(item)].append(item)
        for group in groups.values():
            sides = [[i for i in group if method in i.methods and i in left] for method in methods]
            if len(group) == 2 and all(sides):
                (first,), (second,) = sides
                left = [item for item in left if item not in group]
                if rule is rules[-1]:
                    warn(f"{first.path} and {second.path.name} are taken for one case. Check that.")
                yield first, second


def _cases(pairs: list[tuple[Contents, Contents]], methods: Sequence[str]) -> list[Case]:
    levels = zip(*(first.path.parent.parts for first, _ in pairs), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    cases: dict[str, Case] = {}
    subjects: dict[str, str] = {}
    for first, second in pairs:
        short = Path(*_stem(first.path).parts[shared:])
        name = short.as_posix() if first is second else _without_method(short)
        name = name or first.path.parent.name
        name = str(first.path) if name in cases else name
        subject = subjects.setdefault(first.checksum or name, name)
        files = (first.path, second.path)
        cases[name] = Case(name, subject, partial(_load, files, methods), files)
    return list(cases.values())


def _without_method(path: Path) -> str:
    return "/".join(filter(None, (METHOD_WORD.sub("", part).strip("-_ .") for part in path.parts)))


def _load(files: Sequence[Path], methods: Sequence[str]) -> list[Cine]:
    results = {path: read_result(path) for path in dict.fromkeys(files)}
    cines = []
    for path, method in zip(files, methods, strict=True):
        with about(path):
            cines.append(Cine.of(results[path], method))
    return cines
