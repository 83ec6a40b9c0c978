"""A user's own notation: LaTeX for some of qsym's names, checked to be no more than notation."""

import re
from collections.abc import Mapping
from typing import Any

from qsym.algebra.exact import spell
from qsym.algebra.names import GREEK, SPELLED
from qsym.errors import ModelError

_COMMANDS = {
    *GREEK,
    *("varrho", "varepsilon", "varphi", "vartheta", "varsigma", "ell", "ast", "star", "prime"),
    *("tilde", "hat", "bar", "widetilde", "widehat", "overline", "underline", "vec", "dot"),
    *("mathbb", "mathbf", "mathrm", "mathcal", "mathit", "mathsf", "boldsymbol", "text"),
    *("langle", "rangle", "left", "right", "operatorname", "infty", "le", "ge", "Pr"),
}


def read_notation(notation: Mapping[Any, str] | None) -> dict[str, str]:
    """The mapping, keyed by `notation_key`."""
    if not isinstance(notation or {}, Mapping):
        raise ModelError(f'notation is a dict such as {{"rho": "u"}}, not {notation!r}.')
    return {notation_key(getattr(k, "name", k)): _checked(v) for k, v in (notation or {}).items()}


def notation_key(name: Any) -> str:
    return re.sub(r"[\s{}]", "", spell(str(name)))


def _checked(latex: Any) -> str:
    if not isinstance(latex, str) or not latex.strip():
        raise ModelError(f'A notation is a piece of LaTeX such as r"\\tilde{{B}}", not {latex!r}.')
    latex = "".join(rf"\{SPELLED[c]} " if c in SPELLED else c for c in latex)
    rest = re.sub(r"\\([A-Za-z]+)", lambda m: "" if m[1] in _COMMANDS else m[0], latex)
    strange = re.search(r"\\[A-Za-z]*|\^\^|[^A-Za-z0-9 {}()\[\]^_*',.+-]", rest)
    depths = [rest[:end].count("{") - rest[:end].count("}") for end in range(len(rest) + 1)]
    if strange or min(depths) < 0 or depths[-1]:
        problem = repr(strange[0]) if strange else "an unmatched brace"
        raise ModelError(
            f"The notation {latex!r} has {problem}. "
            "It may use letters, digits, brackets, scripts, accents and fonts."
        )
    return latex.strip()
