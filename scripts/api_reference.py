"""Write docs/api.md from the docstrings of the public names.

python scripts/api_reference.py
"""

import dataclasses
import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import docstring_parser

import emore
import emore_napari
from emore.data.params import DECLARED

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
INTRODUCTION = """# API reference

Generated from the docstrings by `scripts/api_reference.py`. [Python](python.md) shows how the
pieces fit together."""


def page() -> str:
    """The whole reference, as Markdown."""
    blocks = [INTRODUCTION]
    for module in (emore, emore_napari):
        blocks.extend(module_blocks(module))
    return "\n\n".join(blocks) + "\n"


def module_blocks(module: ModuleType) -> Iterator[str]:
    for name in sorted(module.__all__, key=str.lower):
        item = getattr(module, name)
        yield f"## `{module.__name__}.{name}`"
        if inspect.isfunction(item):
            yield f"`{name}{signature(item)}`"
        elif is_built_by_users(item):
            yield f"`{name}{signature(item.__init__)}`"
        yield from docstring_blocks(item.__doc__)
        if item is emore.Params:
            yield parameter_table()
        if inspect.isclass(item):
            yield from member_blocks(item)


def is_built_by_users(cls: type) -> bool:
    """Whether its docstring describes arguments. A dataclass takes its attributes as keywords."""
    return not dataclasses.is_dataclass(cls) and "Args:" in (cls.__doc__ or "")


def member_blocks(cls: type) -> Iterator[str]:
    for name, member in vars(cls).items():
        if isinstance(member, property | cached_property):
            heading, text = name, member.__doc__
        elif inspect.isfunction(member) or isinstance(member, classmethod):
            heading, text = name + signature(getattr(cls, name)), getattr(cls, name).__doc__
        else:
            continue
        if text and not name.startswith("_") and not text.startswith("Internal"):
            yield f"### `{cls.__name__}.{heading}`"
            yield from docstring_blocks(text)


def signature(function: Any) -> str:
    """Names and defaults. The types are in the descriptions, with their shapes."""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(parameters))


def docstring_blocks(text: str) -> Iterator[str]:
    parsed = docstring_parser.parse(text, docstring_parser.DocstringStyle.GOOGLE)
    yield from filter(None, (parsed.short_description, parsed.long_description))
    items = [
        (parameter.args[1], parameter.description or "")
        for parameter in parsed.params
        if not (parameter.description or "").startswith("Internal")
    ]
    items += [(error.type_name or "", f"Raised: {error.description}") for error in parsed.raises]
    lines = [f"- `{name}`: {' '.join(description.split())}" for name, description in items]
    if parsed.returns:
        lines.append(f"- Returns: {' '.join((parsed.returns.description or '').split())}")
    if lines:
        yield "\n".join(lines)


def parameter_table() -> str:
    rows = [f"| `{name}` | `{value!r}` | {DECLARED[name].help} |" for name, value in emore.Params()]
    return "\n".join(["| Keyword | Default | Meaning |", "|---|---|---|", *rows])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
