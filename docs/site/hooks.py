"""Makes the site's pages that have no file in docs/: the README, CONTRIBUTING.md and the reference.

The navigation in mkdocs.yml says which reference pages there are: reference/NAME.md or classes/NAME.md shows the
docstring of fastlogit.NAME. There are two folders because some file systems take `fit` and `Fit` for one name.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
COPIED = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
ERRORS = ("FastlogitError", "FormulaError", "DataError", "ConvergenceWarning", "SeparationWarning", "DataWarning")
# Classes that fastlogit does not export, but that a result's methods return, are shown on that result's page.
RETURNED = {
    "LogitResult": ("_inference.calibration.Calibration", "_model.statistics.Partitions", "_model.statistics.Partition")
}


def listed_pages(nav: Any) -> Iterator[str]:
    if isinstance(nav, str):
        yield nav
        return
    for entry in nav.values() if isinstance(nav, dict) else nav:
        yield from listed_pages(entry)


def reference_pages(config: MkDocsConfig) -> dict[str, str]:
    """The path of each public name's page."""
    return {Path(page).stem: page for page in listed_pages(config.nav) if page.startswith(("reference/", "classes/"))}


def section(nav: list[Any], title: str) -> list[Any]:
    return next(entry[title] for entry in nav if isinstance(entry, dict) and title in entry)


def with_site_links(markdown: str) -> str:
    """Rewrites the links of a file at the repository's root. One that leaves the manual becomes plain text."""
    copies = {source: page for page, source in COPIED.items()}

    def rewritten(link: re.Match[str]) -> str:
        text, target = link.groups()
        if target.startswith("docs/"):
            return f"[{text}]({target.removeprefix('docs/')})"
        if target in copies:
            return f"[{text}]({copies[target]})"
        return f"{text} (`{target}`)"

    return re.sub(r"\[([^\]]*)\]\((?!http|#)([^)]*)\)", rewritten, markdown)


def subsections(names: tuple[str, ...]) -> str:
    options = "    options: {heading_level: 2, show_root_full_path: false}"
    return "".join(f"::: fastlogit.{name}\n{options}\n\n" for name in names)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    listed = set(listed_pages(config.nav))
    unlisted = [file.src_uri for file in files.documentation_pages() if file.src_uri not in listed]
    section(section(config.nav, "Guide"), "Specialist").extend(unlisted)

    pages = {page: with_site_links((ROOT / source).read_text(encoding="utf-8")) for page, source in COPIED.items()}
    for name, page in reference_pages(config).items():
        pages[page] = f"::: fastlogit.{name}\n\n{subsections(RETURNED.get(name, ()))}"
    pages["errors.md"] = f"# Errors and warnings\n\n{subsections(ERRORS)}"
    for page, content in pages.items():
        files.append(File.generated(config, page, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Adapts Markdown that is written to read well in the repository."""
    # In a table, GitHub needs a backslash before a bar in code, and MkDocs would show it.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
    # Each name in the overview links to its page, which exists only on the site.
    if page.file.src_uri == "api.md":
        for name, target in reference_pages(config).items():
            markdown = re.sub(rf"`(fastlogit\.)?{name}`", rf"[\g<0>]({target})", markdown)
    return markdown.replace("](../CONTRIBUTING.md", "](contributing.md")
