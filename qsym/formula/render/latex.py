"""A page as LaTeX: to paste into a document that loads amsmath, or as a document of its own."""

import re
import zlib
from collections.abc import Mapping
from itertools import accumulate, groupby
from typing import Any

from qsym.algebra.names import escape_latex
from qsym.formula.render.blocks import Heading, Page, Paragraph
from qsym.formula.render.markup import COLUMN_GAP, Markup, column_groups
from qsym.formula.render.width import width

ROOM, STANDALONE_ROOM = 31, 42
"""Widths in ems inside a list: in the standard article class, and in qsym's own documents."""
_LINES_PER_TABLE = 30
_CHECKSUM = "\0"
"""It holds the place, in each label, of the checksum of the whole text."""
_PREAMBLE = r"""\documentclass[a4paper,10pt]{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern}
\usepackage[margin=2.4cm]{geometry}
\usepackage{amsmath,amssymb}
\usepackage[hidelinks]{hyperref}
\setcounter{MaxMatrixCols}{40}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5ex plus 0.3ex}
\raggedright
\raggedbottom
\makeatletter
\renewcommand*\l@subsection{\@dottedtocline{2}{1.5em}{3em}}
\makeatother
"""


def page_latex(
    page: Page, notation: Mapping[Any, str] | None = None, standalone: bool = False, title: str = ""
) -> str:
    if not standalone:
        return _sealed(_Latex(ROOM, notation).page([Heading(title, 1), *page] if title else page))
    writer = _Latex(STANDALONE_ROOM, notation)
    writer.numbered = sum(isinstance(b, Heading) and b.level == 1 for b in page) > 1
    typeset = writer.sentence(Paragraph(title))
    front = rf"\title{{{typeset}}}\author{{}}\date{{}}\maketitle" if title else ""
    contents = "\\tableofcontents\n\\clearpage" * writer.numbered
    body = "\n".join(filter(None, [front, contents, _sealed(writer.page(page))]))
    return f"{_PREAMBLE}\\begin{{document}}\n{body}\n\\end{{document}}\n"


def _sealed(latex: str) -> str:
    """Complete the labels, so that different exports can be pasted into one document."""
    return latex.replace(_CHECKSUM, f"{zlib.crc32(latex.encode(errors='replace')):08x}")


class _Latex(Markup):
    numbered = False

    def joined(self, blocks: list[str]) -> str:
        """No empty line before a display: it would add a blank one to the page."""
        gaps = ("\n" if block.startswith((r"\[", r"\begin{eq")) else "\n\n" for block in blocks)
        return "".join(gap + block for gap, block in zip(gaps, blocks, strict=True)).lstrip()

    def words(self, text: str) -> str:
        return escape_latex(text)

    def inline(self, math: str) -> str:
        return f"${math}$"

    def display(self, math: str) -> str:
        return rf"\[ {math} \]"

    def reference(self, number: int) -> str:
        return rf"\eqref{{{self._label(number)}}}"

    def labelled(self, math: str, number: int) -> str:
        return rf"\begin{{equation}}\label{{{self._label(number)}}} {math} \end{{equation}}"

    def _label(self, number: int) -> str:
        return f"eq:{_CHECKSUM}:{self.lists}.{number}"

    def heading(self, title: str, level: int) -> str:
        command = "\\" + "sub" * (min(level, 3) - 1) + "section"
        if not self.numbered or level > 2:
            return f"{command}*{{{title}}}"
        return f"{command}{{{re.sub(_MATH, _without_bookmark, title)}}}"

    def items(self, items: list[str], numbered: bool) -> str:
        kind = "enumerate" if numbered else "itemize"
        body = "".join(f"\\item {{}}{item}\n" for item in items)
        return f"\\begin{{{kind}}}\n{body}\\end{{{kind}}}" if items else ""

    def grid(self, rows: list[list[str]]) -> str:
        """Words wrap; columns that still do not fit, and rows past a page, go to further tables."""
        columns = list(zip(*rows, strict=True))
        natural = [max(map(_cell_width, column)) for column in columns]
        least = [
            min(n, max(9, *map(_widest_piece, c))) for n, c in zip(natural, columns, strict=True)
        ]
        room = self.fitter.room
        tables = []
        for group in column_groups(least, room):
            spare = max(0, room - sum(least[i] + COLUMN_GAP for i in group))
            wanted = sum(natural[i] - least[i] for i in group)
            sizes = {
                i: least[i] + (natural[i] - least[i]) * min(1, spare / (wanted or 1)) for i in group
            }
            form = "".join(
                "l" if sizes[i] >= natural[i] else f"p{{{sizes[i]:.1f}em}}" for i in group
            )
            lines = [
                " & ".join(
                    r"\raggedright " * (sizes[i] < natural[i]) + "{}" + row[i] for i in group
                )
                for row in rows
            ]
            heights = [max(_height(row[i], sizes[i]) for i in group) for row in rows[1:]]
            numbers = (total // _LINES_PER_TABLE for total in accumulate(heights))
            for _, part in groupby(zip(numbers, lines[1:], strict=True), key=lambda pair: pair[0]):
                tables.append(_tabular(form, lines[0], [line for _, line in part]))
        return "\n".join(tables)


_MATH = r"(?<!\\)\$(?:\\.|[^$\\])*\$"


def _without_bookmark(math: re.Match[str]) -> str:
    return rf"\texorpdfstring{{{math[0]}}}{{}}"


def _cell_width(cell: str) -> float:
    maths = sum(width(math[1:-1]) for math in re.findall(_MATH, cell))
    return maths + 0.56 * len(re.sub(r"\\[()]|[{}]|(?<=\\)[A-Za-z]+", "", re.sub(_MATH, "", cell)))


def _height(cell: str, column_width: float) -> float:
    """The height of a cell, in lines of text."""
    tall = min(cell.count(r"\frac") + 2 * cell.count(r"\sum"), 4) + 3 * cell.count("\\\\")
    return max(1 + tall, 1.3 * _cell_width(cell) / (column_width or 1))


def _widest_piece(cell: str) -> float:
    """The widest formula or word, neither of which can wrap."""
    return max(map(_cell_width, re.findall(_MATH + r"|[^\s$]+", cell)), default=0)


def _tabular(form: str, header: str, lines: list[str]) -> str:
    def row(line: str) -> str:
        tall = r"\frac" in line or r"\sum" in line
        room = rf"\noalign{{\vskip {4 if tall else 1}pt}}"
        return f"{room}\n{line} \\tabularnewline {room}"

    return (
        f"\\begin{{center}}\\begin{{tabular}}{{{form}}}\n\\hline{row(header)}\\hline"
        + "".join(map(row, lines))
        + "\\hline\n\\end{tabular}\\end{center}"
    )
