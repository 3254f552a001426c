"""Sphinx's settings for `make docs`.

The source directory is the repository root, so one relative link works both there and in the manual. The
pages hold no Sphinx markup: the contents and the API reference are added to them as they are read.
"""

import inspect
import pkgutil
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers import TextLexer
from sphinx.application import Sphinx

import pyomo_truss

ROOT = Path(__file__).resolve().parents[1]

project, release = "pyomo_truss", pyomo_truss.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/*.md",
    "course/README.md",
    "course/*.ipynb",
    "course/answers/*.ipynb",
]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # `make course` stores the output.

smartquotes = False  # Quoted values are meant as typed.
default_role = "literal"  # Docstrings mark code with single backticks.
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the shapes and units, which say more.
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"pyomo_truss {release}"
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False

# The rest of the API reference, after the names in `pyomo_truss.__all__`. A module stands for its classes.
FURTHER_REFERENCE = {
    "Solvers": [
        "plugin.legacy_solver.TrussSolver",
        "plugin.contrib_solver.TrussBnB",
        "plugin.ipopt_solver.TrussIpopt",
    ],
    "Results and callback arguments": [
        "result",
        "plugin.callbacks.Candidate",
        "plugin.callbacks.OpenNode",
        "comparison.runs.ComparisonRun",
        "comparison.replay.NLPTrial",
    ],
    "Backends": [
        "backends.protocols",
        "backends.stored_lp",
        "backends.registry.survey",
        "backends.registry.Backend",
    ],
}


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_html_math_renderer("mathml", (_write_math, None), (_write_math, None))  # type: ignore[arg-type]
    app.connect("source-read", _extend_page)
    app.connect("autodoc-process-docstring", _mark_up)
    app.connect("autodoc-skip-member", _skip_member)
    app.connect("build-finished", _write_index)


def _extend_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "README":
        # Each "###" heading is a group of the navigation, with the pages that its table lists.
        for group in source[0].split("\n### ")[1:]:
            pages = re.findall(r"^\| \[[^]]+\]\(([\w/-]+)\.md\)", group, re.MULTILINE)
            source[0] += _format_toctree(pages, caption=group.splitlines()[0])
    elif name == "course/README":
        notebooks = re.findall(r"\]\(([\w/]+)\.ipynb\)", source[0])
        source[0] += _format_toctree(sorted(notebooks, key=lambda path: path.startswith("answers/")))
    elif name == "docs/reference":
        source[0] += _format_reference()


def _format_toctree(pages: list[str], caption: str | None = None) -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _format_reference() -> str:
    functions = [name for name in pyomo_truss.__all__ if not isinstance(getattr(pyomo_truss, name), type)]
    classes = [name for name in pyomo_truss.__all__ if name not in functions]
    text = ""
    for title, names in {"Functions": functions, "Classes": classes, **FURTHER_REFERENCE}.items():
        directives = "\n".join(_format_autodoc(f"pyomo_truss.{name}") for name in names)
        text += f"\n## {title}\n\n```{{eval-rst}}\n{directives}```\n"
    return text


def _format_autodoc(path: str) -> str:
    thing = pkgutil.resolve_name(path)
    if not inspect.ismodule(thing):
        return f".. auto{'class' if inspect.isclass(thing) else 'function'}:: {path}\n"
    own = (name for name, kind in inspect.getmembers(thing, inspect.isclass) if kind.__module__ == path)
    return "\n".join(
        _format_autodoc(f"{path}.{name}")
        for name in own
        if name[0] != "_" and name not in pyomo_truss.__all__
    )


def _mark_up(app: Sphinx, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    """Link a docstring's mention of a page, and show as code what it indents after a colon."""
    text = re.sub(r"\b(docs/[\w-]+)\.md", r":doc:`/\1`", "\n".join(lines))
    lines[:] = re.sub(r"(?m)^(\w.*:)(?=\n\n {4}\S)", r"\1:", text).split("\n")


def _skip_member(app: Sphinx, owner: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """List methods and properties only. A class's own docstring describes its fields."""
    return skip or not (inspect.isroutine(member) or isinstance(member, property))


def _write_math(translator: Any, node: nodes.Element) -> None:
    """Write MathML, which browsers show by themselves. Sphinx's default would load MathJax from the web."""
    is_block = isinstance(node, nodes.math_block)
    math = convert(node.astext(), display="block" if is_block else "inline")
    translator.body.append(f"<p>{math}</p>" if is_block else math)
    raise nodes.SkipNode


def _write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")
