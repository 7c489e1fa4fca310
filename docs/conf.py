"""``make site``: the README, the docs and the manuals as one site."""

from typing import Any

import thalweg

project = "Thalweg"
release = thalweg.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
include_patterns = ["*.md", "docs/*.md", "r.*/*.md"]
root_doc = "README"
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
html_theme = "furo"
html_title = "Thalweg"

#: The pages of each part of the menu.
_MENU = {
    "Using": "docs/tutorial docs/install docs/systems docs/command docs/qgis "
    "docs/stored docs/metadata docs/cluster docs/performance",
    "Python": "docs/flow docs/cookbook docs/python docs/reference",
    "GRASS": "r.thalweg r.*/*",
    "Inside": "docs/architecture docs/algorithms docs/storage CONTRIBUTING",
}


def _complete(app: Any, page: str, source: list[str]) -> None:
    """Give the first page the menu, and each manual the title that GRASS would add."""
    if page == root_doc:
        for caption, pages in _MENU.items():
            lines = [
                "```{toctree}",
                ":hidden:",
                ":glob:",
                f":caption: {caption}",
                *pages.split(),
            ]
            source[0] += "\n".join(["", *lines, "```", ""])
    elif page.startswith("r."):
        source[0] = f"# {page.partition('/')[0]}\n\n{source[0]}"


def _add_index(app: Any, error: Exception | None) -> None:
    """A server looks for index.html."""
    if error is None:
        (app.outdir / "index.html").write_bytes((app.outdir / "README.html").read_bytes())


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("source-read", _complete)
    app.connect("build-finished", _add_index)
