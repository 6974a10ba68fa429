"""Derive the site's menus and gallery from plain Markdown, which has no syntax for either."""

import base64
import json
import re
import shutil
from pathlib import Path

import pppz_bayes as pz

MAIN_MENU = [
    "User guide <docs/index>",
    "Examples <notebooks/README>",
    "API <docs/api>",
    "Upgrading <docs/upgrading>",
]
LISTED_PAGE = re.compile(r"^- \[[^\]]+\]\(([\w-]+)\.(?:md|ipynb)\)", re.MULTILINE)
LISTED_NOTEBOOK = re.compile(r"^- (\[[^\]]+\]\((\w+)\.ipynb\))", re.MULTILINE)
LISTED_NAME = re.compile(r"`(\w+)")


def menu(entries, caption=""):
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def sections(text):
    """Pairs of a second-level heading and the text under it."""
    parts = re.split(r"^## (.*)$", text, flags=re.MULTILINE)
    return zip(parts[1::2], parts[2::2])


def guide_menus(text):
    return "".join(menu(LISTED_PAGE.findall(body), title) for title, body in sections(text))


def api_menus(text):
    """A menu for each section, of the public names in the first column of its table."""
    menus = []
    for title, body in sections(text):
        first_column = "".join(re.findall(r"^\|([^|]*)", body, flags=re.MULTILINE))
        names = dict.fromkeys(LISTED_NAME.findall(first_column))
        menus.append(menu([f"reference/{name}" for name in names if name in pz.__all__], title))
    return "".join(menus)


def last_picture(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
    pictures = [output["image/png"] for output in outputs if "image/png" in output]
    return base64.b64decode("".join(pictures[-1]))


def gallery(text, root):
    """Put a notebook's last picture above its entry in the list."""

    def with_picture(entry):
        link, name = entry.groups()
        picture = f"docs/reference/{name}.png"
        (root / picture).write_bytes(last_picture(root / "notebooks" / f"{name}.ipynb"))
        return f"- [![A plot from this notebook](../{picture})]({name}.ipynb) {link}"

    return LISTED_NOTEBOOK.sub(with_picture, text) + menu(LISTED_PAGE.findall(text))


def add_menus(app, page, source):
    if page == "README":
        source[0] += menu(MAIN_MENU)
    elif page == "docs/index":
        source[0] += guide_menus(source[0])
    elif page == "docs/api":
        source[0] += api_menus(source[0])
    elif page == "notebooks/README":
        source[0] = gallery(source[0], Path(app.srcdir))


def add_index(app, exception):
    if exception is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_menus)
    app.connect("build-finished", add_index)
    return {"parallel_read_safe": True}
