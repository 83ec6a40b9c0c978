"""Names of quantities, written once in plain text and typeset from that.

A name is text such as ``rho``, ``E[S^2]``, ``p_0``, ``W^*(s)`` or ``P(W <= t)``. A function's name
has a ``#`` for each argument, as in ``p_{#}``. A user's label must pass through `quote`. The
typesetter emits only what it knows and escapes the rest, so no name can inject markup.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import sympy

_WORDS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip(_WORDS.split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", strict=True))
SPELLED = {letter: word for word, letter in GREEK.items()} | {"µ": "mu"}

_SIGNS = {
    "<=": ("≤", r"\le "),
    ">=": ("≥", r"\ge "),
    "!=": ("≠", r"\ne "),
    "->": ("→", r"\to "),
    "...": ("…", r"\dots "),
    "-": ("−", "-"),
    "<": ("<", "< "),
    "|": ("|", r"\mid "),
    "oo": ("∞", r"\infty "),
    "·": ("·", r"\cdot "),
    "Sum": ("Σ", r"\sum "),
    "Prod": ("Π", r"\prod "),
}
_SIGNS |= {pair[0]: pair for pair in _SIGNS.values() if pair[0] not in SPELLED}
_ESCAPES = {c: "\\" + c for c in "&%#_{}$"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
}
_IN_MATH = {c: "\\" + c for c in "&%#_{}$"} | {
    "\\": r"\backslash ",
    "~": r"{\sim}",
    "^": r"\hat{\ }",
    "<": "{<}",
    ">": "{>}",
    "|": r"{\mid}",
    "`": "{}'",
    "∂": r"\partial ",
    "±": r"\pm ",
    "′": "{}'",
    "∫": r"\int ",
    "⌊": r"\lfloor ",
    "⌋": r"\rfloor ",
    "⌈": r"\lceil ",
    "⌉": r"\rceil ",
    "≈": r"\approx ",
    "×": r"\times ",
    "∈": r"\in ",
    "√": r"\surd ",
}
_IN_MATH |= {letter: f"\\{word} " for letter, word in SPELLED.items()}
_IN_MATH |= {sign: latex for sign, latex in _SIGNS.values() if sign not in _IN_MATH}
_IN_MATH |= {small: f"{{}}_{digit}" for digit, small in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_IN_MATH |= {
    small: f"{{}}^{big}" for small, big in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)
}
_COMBINING = {"\u0303": "\\~", "\u0302": "\\^", "\u0304": "\\="}
_ACCENTS = {
    "tilde": ("\u0303", r"\tilde"),
    "hat": ("\u0302", r"\hat"),
    "bar": ("\u0304", r"\bar"),
    "bold": ("", r"\mathbf"),
}
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|[A-Za-z]+\d*|\d+|<=|>=|!=|->|\.\.\.|.', re.DOTALL)
_RAISED = dict(zip("0123456789+−*", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻*", strict=True))
_LOWERED = dict(zip("0123456789", "₀₁₂₃₄₅₆₇₈₉", strict=True))


def name(text: str, **assumptions: bool) -> sympy.Symbol:
    """A named quantity, such as ``name("E[W]")``.

    With no assumptions it gets a mark, so that it is never a user's plain symbol of that name.
    """
    return sympy.Symbol(text, **(assumptions or {"named": True}))


def function(template: str, **assumptions: bool) -> Any:
    """A named family or function, such as ``function("p_{#}")`` or ``function("W^*(#)")``."""
    plain = re.sub(r"\W+", "_", template).strip("_")
    return undefined_function(plain, template=template, **assumptions)


def undefined_function(plain: str, **facts: Any) -> Any:
    """An undefined function with attributes, which also determine its place in a sum or a product.

    SymPy orders functions by their names alone. Two different functions of one name would stay in
    the order in which they came, so that f·g − g·f would not cancel.
    """
    stated = sorted((key, str(value)) for key, value in facts.items() if key != "eval")
    order = _ClassKey(f"{plain} {stated}")
    return sympy.Function(plain, **facts, class_key=order, _hashable_content=_ordered_content)


@dataclass(frozen=True)
class _ClassKey:
    """SymPy's sort key for an undefined function, with a full description in place of its name."""

    description: str

    def __call__(self) -> tuple[int, int, str]:
        return 4, 0, self.description


def _ordered_content(call: Any) -> tuple[Any, ...]:
    return (*call.args, call.class_key.description)


def template_of(call: sympy.Expr) -> str:
    """The name of an applied undefined function, with a ``#`` for each argument."""
    holes = ", ".join("#" * len(call.args))
    return getattr(call.func, "template", None) or f"{call.func.__name__}({holes})"


def quote(label: object) -> str:
    """A user's label (a state, a station, a class) as a part of a name or a reason."""
    if type(label) is tuple:
        return "(" + ",".join(map(quote, label)) + ")"
    if type(label) is int:
        return str(label)
    return json.dumps(str(label), ensure_ascii=False).replace("$", "\\u0024")


def escape_latex(text: str) -> str:
    """Text for LaTeX's text mode."""
    escaped = (
        _ESCAPES.get(c) or (rf"\({_IN_MATH[c]}\)" if c in _IN_MATH and c != "`" else c)
        for c in _printable(text)
    )
    parts = [""]
    for part in escaped:
        parts.append(f"{_COMBINING[part]}{{{parts.pop()}}}" if part in _COMBINING else part)
    return re.sub(r"(^|[ (\[])''", r"\1``", "".join(parts))


def text_in_math(text: str) -> str:
    """Text for math mode. Special characters stand between the words, where MathJax reads them."""
    runs = groupby(_printable(text), key=lambda c: c in _IN_MATH)
    return "".join(
        "".join(_IN_MATH[c] for c in run) if special else rf"\text{{{''.join(run)}}}"
        for special, run in runs
    )


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def name_latex(text: str, arguments: Sequence[str] = ()) -> str:
    """The name in LaTeX's math mode, with typeset `arguments` in its holes."""
    return _Typesetter(text, arguments, latex=True).run().strip()


def name_text(text: str, arguments: Sequence[str] = ()) -> str:
    """The name in Unicode text, with printed `arguments` in its holes."""
    return _Typesetter(text, arguments, latex=False).run()


def script_text(mark: str, body: str) -> str:
    """A subscript (`mark` is ``_``) or superscript (``^``) in Unicode text."""
    small = _LOWERED if mark == "_" else _RAISED
    if body and all(c in small for c in body):
        return "".join(small[c] for c in body)
    body = body.replace(" + ", "+").replace(" − ", "−")
    plain = body.isalnum() and (mark == "_" or len(body) == 1) or re.fullmatch(r"\([^()]*\)", body)
    return mark + (body if plain else f"({body})")


class _Typesetter:
    def __init__(self, text: str, arguments: Sequence[str], latex: bool) -> None:
        self.tokens = _TOKEN.findall(text)[::-1]
        self.arguments: Iterator[str] = iter(arguments)
        self.latex = latex

    def run(self, inside: bool = False) -> str:
        parts: list[str] = []
        marks = ""
        while self.tokens:
            token = self.tokens.pop()
            if token == "}" and inside:
                break
            if token in ("_", "^") and self.tokens and parts:
                body = self.atom(self.tokens.pop())
                if not self.latex:
                    parts.append(script_text(token, body))
                else:
                    parts.append(("{}" if token in marks else "") + f"{token}{{{body}}}")
                marks += token
            else:
                parts.append(self.atom(token))
                marks = "_" if token[0].isalpha() and token[-1].isdigit() else ""
        return "".join(parts)

    def atom(self, token: str) -> str:
        if token == "{":
            return self.run(inside=True)
        if token == "#" and (argument := next(self.arguments, None)) is not None:
            return argument
        if token in _ACCENTS and self.tokens[-1:] == ["{"]:
            body, (mark, command) = self.atom(self.tokens.pop()), _ACCENTS[token]
            return f"{command}{{{body}}}" if self.latex else body + mark
        if token in _SIGNS:
            return _SIGNS[token][self.latex]
        if len(token) > 1 and token[0] == '"':
            return self.label(token)
        if match := re.fullmatch(r"([A-Za-z]+)(\d*)", SPELLED.get(token, token)):
            return self.word(*match.groups())
        if not self.latex or re.fullmatch(r"\d+|[ ()\[\],.;:+*/=<>!']", token):
            return token
        return text_in_math(token)

    def label(self, token: str) -> str:
        try:
            label = json.loads(token, strict=False)
        except ValueError:
            label = token[1:-1]
        return "{" + text_in_math(label) + "}" if self.latex else _printable(label)

    def word(self, word: str, digits: str) -> str:
        if not self.latex:
            return GREEK.get(word, word) + (script_text("_", digits) if digits else "")
        expectation = word == "E" and self.tokens[-1:] == ["["]
        if word in GREEK:
            word = f"\\{word}" + ("" if digits or self.tokens[-1:] in (["_"], ["^"]) else " ")
        elif len(word) > 1 or expectation:
            word = rf"\mathrm{{{word}}}"
        return f"{word}_{{{digits}}}" if digits else word
