"""An estimate, on the generous side, of how wide a piece of LaTeX math is, in ems."""

import re

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_SCRIPT = 0.8
_WIDTHS = (
    dict.fromkeys(("+", "-", r"\cdot", r"\times"), 1.25)
    | dict.fromkeys(("=", "<", ">", r"\le", r"\leq", r"\ge", r"\geq", r"\ne", r"\neq"), 1.4)
    | dict.fromkeys((r"\approx", r"\to", r"\in", r"\wedge", r"\vee", r"\ldots", r"\dots"), 1.5)
    | dict.fromkeys((r"\text", r"\mathrm", r"\operatorname", r"\limits", r"\displaystyle"), 0)
    | dict.fromkeys("()[]!|'.ijlft", 0.42)
    | dict.fromkeys("0123456789", 0.5)
    | dict.fromkeys("MWm", 1.05)
    | {r"\left": 0.35, r"\right": 0.35, r"\quad": 1, r"\qquad": 2, r"\sqrt": 1.05, r"\infty": 1}
    | dict.fromkeys((r"\min", r"\max", r"\lim", r"\cos", r"\sin", r"\exp", r"\log", r"\ln"), 2)
)


def width(latex: str) -> float:
    return _WidthReader(latex).block()


class _WidthReader:
    def __init__(self, latex: str) -> None:
        self.tokens = _TOKEN.findall(latex)[::-1]

    def block(self) -> float:
        """Up to the closing brace or the end of the environment: columns side by side."""
        columns, column, cell = [0.0], 0, 0.0
        while self.tokens:
            token = self.tokens.pop()
            if token == "}" or token.startswith(r"\end"):
                break
            if token in ("&", "\\\\"):
                column, cell = column + 1 if token == "&" else 0, 0.0
                columns += [0.0] * (column + 1 - len(columns))
            else:
                cell += self.atom(token)
                columns[column] = max(columns[column], cell)
        return sum(columns) + len(columns) - 1

    def argument(self) -> float:
        return self.atom(self.tokens.pop()) if self.tokens else 0

    def scripts(self) -> float:
        widest = 0.0
        while self.tokens and self.tokens[-1] in (r"\limits", "^", "_"):
            if self.tokens.pop() != r"\limits":
                widest = max(widest, _SCRIPT * self.argument())
        return widest

    def atom(self, token: str) -> float:
        if token == "{":
            return self.block()
        if token.startswith(r"\begin"):
            return self.block() + 1.5
        if token in (r"\frac", r"\dfrac", r"\binom"):
            return max(self.argument(), self.argument()) + (1.6 if token == r"\binom" else 0.3)
        if token in (r"\sum", r"\prod", r"\int"):
            return 1.6 + self.scripts()
        if token in ("^", "_"):
            self.tokens.append(token)
            return self.scripts()
        return _WIDTHS.get(token, 0.85 if token[-1].isupper() else 0.6)
