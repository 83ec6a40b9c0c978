"""The sentences that explain special notation, such as "q₁ is the root of …"."""

from typing import Any

import sympy

from qsym.formula.render.blocks import Page, Paragraph


def legends(expr: Any, shown: set[Any]) -> Page:
    """What the special notation in an expression means, unless it was `shown` before."""
    page: Page = []
    nodes = sympy.preorder_traversal(expr)
    for node in nodes:
        if getattr(node, "opaque", False):
            nodes.skip()
        legend = node.legend() if hasattr(node, "legend") else None
        if legend and legend not in shown:
            shown.add(legend)
            page.append(Paragraph(legend[0], legend[1:]))
    return page
