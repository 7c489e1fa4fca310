"""The manuals are written in Markdown; GRASS before 8.5 needs them in HTML."""

import re
from pathlib import Path

import markdown

from tools.install import CHECKOUT, MODULES

SOURCES = [CHECKOUT / "r.thalweg.md", *(CHECKOUT / name / f"{name}.md" for name in MODULES)]


def as_html(source: Path) -> str:
    """The body of a manual page."""
    text = markdown.markdown(source.read_text(), extensions=["fenced_code", "tables"])
    text = re.sub(r'href="(?:[\w.]+/)*([\w.]+)\.md', r'href="\1.html', text)
    text = re.sub(r"<pre><code[^>]*>", '<div class="code"><pre>\n', text)
    text = text.replace("</code></pre>", "</pre></div>").replace(" />", ">")
    text = text.replace("<table>", '<table border="1">')
    text = re.sub(r"</?t(head|body)>\n", "", text)  # The man page builder knows neither.
    top = f"<!-- Made from {source.name} by 'make manuals'. -->\n"
    if source.parent == CHECKOUT:
        top += "<!-- meta page name: r.thalweg -->\n"
        top += "<!-- meta page name description: Drainage on terrains of any size -->\n"
    return top + text.encode("ascii", "xmlcharrefreplace").decode() + "\n"


def examples(source: Path) -> list[str]:
    """The shell examples of a page."""
    return re.findall(r"```sh\n(.*?)```", source.read_text(), re.DOTALL)


if __name__ == "__main__":
    for path in SOURCES:
        path.with_suffix(".html").write_text(as_html(path))
