"""Long work as a generator: it yields the share that is done, and returns its value."""

from collections.abc import Generator
from typing import TypeVar

_Value = TypeVar("_Value")
Work = Generator[float, None, _Value]


def finish(work: Generator[object, None, _Value]) -> _Value:
    """Do all of `work` now."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value


def as_part(start: float, stop: float, work: Work[_Value]) -> Work[_Value]:
    """`work`, reporting its progress as the stretch from `start` to `stop` of a larger whole.

    Args:
        start, stop: Shares of the whole, from 0 to 1.
        work: Yields its own share, from 0 to 1.
    """
    while True:
        try:
            yield start + (stop - start) * next(work)
        except StopIteration as done:
            return done.value


def labelled(label: str, work: Work[_Value]) -> Generator[str, None, _Value]:
    """`work`, yielding `label` in place of its progress."""
    while True:
        try:
            next(work)
        except StopIteration as done:
            return done.value
        yield label
