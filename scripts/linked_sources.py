"""A MkDocs hook that gives a page to every file outside docs/ that the manual links to.

The manual links to source files by relative paths, as GitHub needs. In the site those links lead to
copies under source/. A link to a missing file is left as it is, so that the strict build fails.
"""

import posixpath
import re
from functools import partial
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
# The path of an inline link that has no scheme, and its anchor if there is one.
_LINK = re.compile(r"(?<=\]\()([^:#()\s]+)(#[^()\s]*)?(?=\))")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the linked files to the site, and point the links at them."""
    pending = [DOCS / file.src_uri for file in files.documentation_pages()]

    def redirected(link: re.Match[str], page: Path) -> str:
        target = (page.parent / link[1]).resolve()
        if not (target.is_file() and target.is_relative_to(ROOT)):
            return link[0]
        if files.get_file_from_path(_address(target)) is None and not target.is_relative_to(DOCS):
            files.append(File.generated(config, _address(target), content=_as_markdown(target)))
            if target.suffix == ".md":
                pending.append(target)
        relative = posixpath.relpath(_address(target), posixpath.dirname(_address(page)) or ".")
        return relative + (link[2] or "")

    while pending:
        page = pending.pop()
        file = files.src_uris[_address(page)]
        file.content_string = _LINK.sub(partial(redirected, page=page), file.content_string)
    return files


def _address(path: Path) -> str:
    """Where a file of the repository is among the site's sources."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    # MkDocs would take a README.md for its folder's index, and leave out names that begin with ".".
    name = path.relative_to(ROOT).as_posix().removesuffix(".md").replace("README", "readme")
    return f"source/{name.lstrip('.')}.md"


def _as_markdown(path: Path) -> str:
    text = path.read_text("utf-8")
    if path.suffix == ".md":
        return text
    name, language = path.relative_to(ROOT).as_posix(), path.suffix[1:] or "text"
    return f"# `{name}`\n\n````{language}\n{text.rstrip()}\n````\n"
