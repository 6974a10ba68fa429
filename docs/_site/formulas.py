"""Draw formulas as SVG while building, so that a reader needs no script, font or network."""

from html import escape

import ziamath
from docutils import nodes

# In pixels. A formula looks as large as the theme's text when it is a little larger.
SIZE = 18


def drawn(latex, inline):
    """The formula in the text's own colour, with its source for screen readers."""
    formula = ziamath.Latex(latex, size=SIZE, inline=inline, color="currentColor")
    baseline = f"vertical-align: {formula.getyofst() - 1:.1f}px"  # The picture has a margin of 1.
    return formula.svg().replace(
        "<svg ", f'<svg role="img" aria-label="{escape(latex)}" style="{baseline}" ', 1
    )


def write_inline(translator, node):
    translator.body.append(drawn(node.astext(), inline=True))
    raise nodes.SkipNode


def write_block(translator, node):
    translator.body.append(f'<div class="formula">{drawn(node.astext(), inline=False)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("svg", (write_inline, None), (write_block, None))
    return {"parallel_read_safe": True}
