"""How Python and C spell the pieces of an exported function."""

import keyword
from dataclasses import dataclass

_SHARED = "exp expm1 log sqrt pow fabs erf erfc lgamma floor ceil sin cos tan asin acos atan"
_SHARED += " sinh cosh tanh asinh acosh atanh isfinite"
_C_WORDS = (
    "auto break case char const continue default do double else enum extern float for goto if "
    "inline int long register restrict return short signed sizeof static struct switch typedef "
    "union unsigned void volatile while bool true false asm typeof main linux unix NAN INFINITY "
    "HUGE_VAL M_PI M_E tgamma fmin fmax out"
)


@dataclass(frozen=True)
class Language:
    """Templates, and the names that an argument must not have."""

    functions: dict[str, str]
    reserved: frozenset[str]
    comment: str
    declare: str
    assign: str
    branch: str
    otherwise: str
    loop: str
    stop: str
    end: str
    both: str
    either: str
    negation: str
    true: str
    infinity: str
    undefined: str


PYTHON = Language(
    functions={name: f"math.{name}" for name in [*_SHARED.split(), "gamma"]}
    | {"min": "min", "max": "max"},
    reserved=frozenset([*keyword.kwlist, "math", "min", "max", "map", "range", "int", "float"])
    | {"ValueError"},
    comment="# {}",
    declare="{} = {}",
    assign="{} = {}",
    branch="if {}:",
    otherwise="else:",
    loop="for {0} in map(float, range(int({1}), int({2}) + 1)):",
    stop="break",
    end="",
    both=" and ",
    either=" or ",
    negation="not ({})",
    true="True",
    infinity="math.inf",
    undefined="math.nan",
)

C = Language(
    functions={name: name for name in _SHARED.split()}
    | {"gamma": "tgamma", "min": "fmin", "max": "fmax"},
    reserved=frozenset([*_C_WORDS.split(), *_SHARED.split()]),
    comment="/* {} */",
    declare="double {} = {};",
    assign="{} = {};",
    branch="if ({}) {{",
    otherwise="} else {",
    loop="for (double {0} = {1}; {0} <= {2}; {0}++) {{",
    stop="break;",
    end="}",
    both=" && ",
    either=" || ",
    negation="!({})",
    true="1",
    infinity="INFINITY",
    undefined="NAN",
)
