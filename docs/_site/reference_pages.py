"""Write a page for each public name, and link every mention of the name in code font to it."""

import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.util.inspect import stringify_signature

import pppz_bayes as pz

# Users get these from a search, and never call them.
RESULTS = {"Branches", "Extrema", "Modes", "Zeros"}
MENTION = re.compile(r"(?:pz\.)?(\w+(?:\.\w+)?)(?:\(.*\))?", re.DOTALL)
# These are also common names of columns and dims, so only a call is taken for the function.
COMMON_WORDS = {"count", "patterns", "tune"}


def public_members(cls):
    """The methods and properties that this package gives a class, without PyMC's."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("pppz_bayes")]
    names = {
        name for base in ours for name, value in vars(base).items() if hasattr(value, "__get__")
    }
    return sorted(name for name in names if not name.startswith("_"))


def page_of(name):
    lines = [name, "=" * len(name), "", ".. currentmodule:: pppz_bayes", ""]
    if not inspect.isclass(getattr(pz, name)):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])
    lines += [f".. autoclass:: {name}", ""]
    for member in public_members(getattr(pz, name)):
        is_method = callable(getattr(getattr(pz, name), member))
        lines += [f"   .. auto{'method' if is_method else 'property'}:: {member}", ""]
    return "\n".join(lines)


def write_pages(app):
    folder = Path(app.confdir) / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name in pz.__all__:
        (folder / f"{name}.rst").write_text(page_of(name), encoding="utf-8")


def class_signature(app, what, name, cls, options, signature, returns):
    """Show a step method's own arguments, which PyMC's `__new__` hides, and none for a result."""
    if what != "class":
        return None
    if cls.__name__ in RESULTS:
        return "", None
    if signature == "(*args, **kwargs)":
        bound = cls.__init__.__get__(cls)
        return stringify_signature(inspect.signature(bound), show_annotation=False), None
    return None


def link_mentions(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        mention = MENTION.fullmatch(literal.astext())
        if not mention or mention[1].split(".")[0] not in pz.__all__:
            continue
        is_link = isinstance(literal.parent, addnodes.pending_xref | nodes.reference | nodes.inline)
        if is_link or isinstance(literal.parent, nodes.title) or mention[0] in COMMON_WORDS:
            continue
        link = addnodes.pending_xref(
            "",
            literal.deepcopy(),
            refdomain="py",
            reftype="obj",
            reftarget=f"pppz_bayes.{mention[1]}",
        )
        literal.parent.replace(literal, link)


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-signature", class_signature, priority=400)
    app.connect("doctree-read", link_mentions)
    return {"parallel_read_safe": True}
