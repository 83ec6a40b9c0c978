"""A measure of a model, named in text: on the command line and in a claims file.

The text can only name public methods of qsym's own objects, and is never run.
"""

import inspect
import re
from collections.abc import Mapping
from typing import Any

import sympy

from qsym import networks, queues
from qsym.algebra.conditions import symbols_in
from qsym.algebra.exact import symbols
from qsym.algebra.letters import free_name
from qsym.errors import ModelError, ParseError, suggestion
from qsym.formula import Formula
from qsym.formula.render.page import Displayed
from qsym.markov import CTMC, DTMC
from qsym.reading import parse

_LABELS = ("station", "job_class", "method", "start", "state", "source", "target", "i", "j")
"""The arguments whose values are names rather than numbers."""
_WHOLE = ("n", "k")
_CALL = re.compile(r"\s*\.?\s*([A-Za-z][\w-]*)\s*")
_CLOSING = {"(": ")", "[": "]"}


def measure_of(model: Any, text: str) -> Any:
    """Evaluate a text such as ``wait.cdf``, ``mean_number(cpu)`` or ``stationary[up]`` on a model.

    An argument that is left out becomes a symbol that the model does not already use.
    """
    thing, rest = model, text.strip()
    if not rest:
        raise ParseError("The measure is missing.")
    while rest:
        if rest[0] == "[" and isinstance(thing, Mapping):
            inside, rest = _bracketed(rest, text)
            thing = thing[_label(inside, thing)]
            continue
        match = _CALL.match(rest)
        if not match or isinstance(thing, Formula) or not _is_ours(thing):
            raise ParseError(f"Cannot read the measure {text!r} from {rest!r} on.")
        member, rest = _member(thing, match[1].replace("-", "_")), rest[match.end() :]
        inside, rest = _bracketed(rest, text) if rest.startswith("(") else ("", rest)
        thing = _call(member, _split(inside), model) if callable(member) else member
    return thing


def _is_ours(thing: Any) -> bool:
    return isinstance(thing, Displayed) or type(thing).__module__.startswith("qsym.")


def _member(thing: Any, name: str) -> Any:
    known = [member for member in dir(thing) if not member.startswith("_")]
    if name not in known:
        raise ModelError(
            f"There is no measure {name!r}.{suggestion(name, known)} "
            f"A {type(thing).__name__} has: {', '.join(known)}."
        )
    return getattr(thing, name)


def _bracketed(rest: str, text: str) -> tuple[str, str]:
    """What is inside the bracket that opens `rest`, and what follows it."""
    depth = 0
    for place, character in enumerate(rest):
        depth += (character == rest[0]) - (character == _CLOSING[rest[0]])
        if depth == 0:
            return rest[1:place].strip(), rest[place + 1 :].strip()
    raise ParseError(f"The measure {text!r} lacks a {_CLOSING[rest[0]]!r}.")


def _split(inside: str) -> list[str]:
    arguments, depth = [""], 0
    for character in inside:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            arguments.append("")
        else:
            arguments[-1] += character
    return [argument.strip() for argument in arguments] if inside else []


def _call(method: Any, texts: list[str], model: Any) -> Any:
    signature = inspect.signature(method)
    usage = f"{method.__name__}({', '.join(signature.parameters)})"
    pairs = [re.fullmatch(r"(?:(\w+)\s*=)?\s*(.*)", text, re.DOTALL) for text in texts]
    try:
        given = signature.bind_partial(
            *(p[2] for p in pairs if p and not p[1]), **{p[1]: p[2] for p in pairs if p and p[1]}
        ).arguments
        if any(not isinstance(text, str) for text in given.values()):
            raise TypeError("its arguments cannot be given as text")
    except TypeError as error:
        raise ModelError(f"{usage}: {error}.") from None
    arguments = {}
    for name, parameter in signature.parameters.items():
        if name in given:
            arguments[name] = _argument(name, given[name], model)
        elif (
            parameter.default is parameter.empty
            and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        ):
            if name in _LABELS:
                raise ModelError(f"{usage} needs {name}.")
            discrete = _is_whole(name, model)
            usual = ("k" if discrete else "t") if name == "time" else name
            letter = free_name(f"{usual} {'j m i' if discrete else 'x y u'}", model_symbols(model))
            arguments[name] = symbols(letter, integer=discrete)
    return method(**arguments)


def model_symbols(model: Any) -> set[sympy.Symbol]:
    if isinstance(model, DTMC | CTMC):
        return {x for weight in model.transitions.values() for x in weight.free_symbols}
    if isinstance(model, networks.Network):
        return symbols_in(networks.model_of(model).conditions)
    return symbols_in(queues.model_of(model).conditions)


def _argument(name: str, text: str, model: Any) -> Any:
    if text.startswith("[") and text.endswith("]"):
        return [
            _argument(name if hasattr(model, "states") else "item", item, model)
            for item in _split(text[1:-1])
        ]
    if name in _LABELS:
        return _label(text, getattr(model, "states", ()))
    if text in ("True", "False", "true", "false"):
        return text.lower() == "true"
    value = parse(text)
    if not isinstance(value, sympy.Expr):
        raise ParseError(f"{name} must be a number or a symbol, not {text!r}.")
    whole = value.is_Symbol and _is_whole(name, model)
    return symbols(value.name, integer=True) if whole else value


def _is_whole(name: str, model: Any) -> bool:
    return name in _WHOLE or name == "time" and isinstance(model, DTMC)


def _label(text: str, known: Any) -> Any:
    text = text.strip("\"'")
    return next((label for label in known if str(label) == text), text)
