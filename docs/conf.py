"""Makes the site from the pages, which stay plain Markdown. All that only Sphinx understands is added here."""

import importlib
import inspect
import io
import re
from html import escape
from importlib import metadata
from typing import Any

from docutils import nodes
from matplotlib.figure import Figure
from sphinx.application import Sphinx

project = html_title = "pass-gym"
release = metadata.version(project)
copyright = "The pass-gym contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "none"
smartquotes = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_static_path = ["site"]
html_css_files = ["manual.css"]
html_math_renderer = "outlines"
html_copy_source = False


def _menu(index: str) -> str:
    """A hidden table of contents for each of the index's lists."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = re.findall(r"^- \[.*?\]\((.*?)\.md\)", section, re.MULTILINE)
        if pages:
            trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}", *pages, "```"]))
    return "\n\n".join(["", *trees])


def _docstrings(found: re.Match) -> str:
    """Of a module's named members, or else of its exports."""
    name, *members = found[1].split()
    module = importlib.import_module(name)
    lines = []
    for member in members or module.__all__:
        if inspect.isclass(thing := getattr(module, member)):
            inherited = ["   :inherited-members: object"] * (member == "Expert")
            lines += [
                f".. autoclass:: {name}.{member}",
                "   :members:",
                "   :exclude-members: model_config",
                *inherited,
            ]
        elif callable(thing):
            lines.append(f".. autofunction:: {name}.{member}")
    return "\n".join(["```{eval-rst}", *lines, "```", ""])


def _script(found: re.Match) -> str:
    language = "matlab" if found[1].endswith(".m") else "python"
    return f"{found[0]}\n\n```{{literalinclude}} {found[1]}\n:language: {language}\n```"


def _expand(app: Sphinx, page: str, source: list[str]) -> None:
    text = re.sub(r"<!-- api: (.*?) -->", _docstrings, source[0])
    text = re.sub(r"^The script is \[.*?\]\((\.\./examples/.*?)\)\.$", _script, text, flags=re.MULTILINE)
    source[0] = text + (_menu(text) if page == "index" else "")


def _bars_as_text(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """In our docstrings, |x| is a magnitude."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def _typeset(writer: Any, node: nodes.Element) -> None:
    """As outlines, so that the site needs no script from a network, and no font for mathematics."""
    tex = " ".join(node.astext().split())
    buffer = io.StringIO()
    figure = Figure(figsize=(0.01, 0.01))
    figure.text(0, 0, "$" + tex.replace(r"\frac", r"\dfrac") + "$", fontsize=14, math_fontfamily="cm")
    figure.savefig(
        buffer, format="svg", bbox_inches="tight", pad_inches=0.03, transparent=True, metadata={"Date": None}
    )
    svg = re.sub(r"^.*?(?=<svg)|<metadata>.*?</metadata>|<style.*?</style>", "", buffer.getvalue(), flags=re.DOTALL)
    writer.body.append(f'<span class="equation" role="img" aria-label="{escape(tex)}">{svg}</span>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", _expand)
    app.connect("autodoc-process-docstring", _bars_as_text)
    app.add_html_math_renderer("outlines", (_typeset, None), (_typeset, None))
