"""The likely slip behind a wrong claim, and the likely meaning of an unknown name.

A guess is named only if it makes the claim hold at seven unrelated points, to 15 digits.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, islice, permutations, product
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import LOOPS
from qsym.algebra.identity import order
from qsym.algebra.rational import cancel
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import moment_of, unknown_distribution_of
from qsym.checking.expressions import names_of, rebuilt, replaced, said, shown, spelling_of
from qsym.checking.glossary import Glossary, NeedsNumbers
from qsym.checking.judging import FAILURES, Proposition
from qsym.checking.sources import OtherResults
from qsym.checking.trials import trials
from qsym.formula import value_of
from qsym.formula.verdict import joined

Repair = tuple[sympy.Expr, str]
Place = tuple[int, ...]
_MAX_PLACES = 150
OFFERED_LOAD = 'It is right if ρ means λ/μ; say so with notation={"rho": "lambda/mu"}.'
_DIGITS = 15
_MAX_REPAIRS = 1500
_SPOTS = [("generic", 1 + k % 3) for k in range(7)]
_GUESSES = ("P_wait", "P_block", "E[S]", "E[S^2]", "Var[S]", "C_s^2", "E[N]", "E[W]", "E[T]")
"""What a single unknown name is tried as, besides the parameters."""


class Probe:
    """Tells quickly whether two expressions in a claim's notation have the same values."""

    def __init__(self, glossary: Glossary, about: sympy.Basic, region: Sequence[Any]) -> None:
        self.glossary = glossary
        means = (dist.moment(1) for dist in glossary.generals.values())
        whole = sympy.Tuple(about, *glossary.parameters.values(), *means)
        spread = [x > 1 for x in whole.free_symbols if x.is_integer]
        self.spots = list(trials(whole, [*region, *spread], glossary.generals, _SPOTS, 7))
        self.spots = self.spots or list(trials(whole, region, glossary.generals, _SPOTS, 7))
        self._order = list(range(len(self.spots)))
        self._values: dict[tuple[int, Any], Any] = {}

    def value(self, spot: int, expr: sympy.Expr) -> Any:
        if (spot, expr) not in self._values:
            resolved = self.glossary.resolve(expr)[0]
            self._values[spot, expr] = self.spots[spot].value(resolved, _DIGITS)
        return self._values[spot, expr]

    def failures(self, a: sympy.Expr, b: sympy.Expr) -> int:
        """The number of points at which the two differ. Later comparisons try those first."""
        spots = range(len(self.spots))
        same = {i: order(self.value(i, a), self.value(i, b), _DIGITS) == 0 for i in spots}
        self._order = sorted(spots, key=same.__getitem__)
        return len(spots) - sum(same.values())

    def same(self, a: sympy.Expr, b: sympy.Expr) -> bool:
        try:
            pairs = ((self.value(i, a), self.value(i, b)) for i in self._order)
            return bool(self.spots) and all(order(x, y, _DIGITS) == 0 for x, y in pairs)
        except (*FAILURES, NeedsNumbers):
            return False


def _names(glossary: Glossary) -> list[sympy.Expr]:
    """The model's symbols and its abbreviations."""
    found = {shown(x): x for x in glossary.parameters.values()}
    for x, meaning in glossary.meanings.items():
        if isinstance(x, sympy.Symbol) and meaning.origin == "abbreviation":
            found.setdefault(shown(x), x)
    return list(found.values())


def slip(
    probe: Probe, proposition: Proposition, claim: sympy.Expr, truth: sympy.Expr
) -> str | None:
    """The small change that makes `claim` equal `truth`. Both are in the claim's notation."""
    if proposition.is_numeric:
        return None
    names = [x for x in _names(probe.glossary) if not probe.glossary.resolve(x)[0].is_number]
    own = (x for x, meaning in probe.glossary.meanings.items() if meaning.origin == "user")
    names += [x for x in own if isinstance(x, sympy.Symbol) and not {"[", "{"} & set(x.name)]
    used = probe.glossary.resolve(truth)[0].free_symbols
    stray = sorted((x for x in claim.free_symbols - used if not x.is_Dummy), key=shown)
    for repaired, sentence in islice(_repairs(claim, names, stray), _MAX_REPAIRS):
        if probe.same(repaired, truth):
            return sentence
    return _simple_difference(probe, proposition, claim, truth, names)


def _simple_difference(
    probe: Probe,
    proposition: Proposition,
    claim: sympy.Expr,
    truth: sympy.Expr,
    names: Sequence[Any],
) -> str | None:
    """A missing factor or term, if the ratio or the difference of the sides is short."""
    ours, theirs = (probe.glossary.resolve(side)[0] for side in (claim, truth))
    if sympy.Tuple(ours, theirs).has(sympy.oo, -sympy.oo, sympy.zoo):
        return None
    loads = [x for x in names if x.is_Dummy]
    for factor in (f for x in loads for f in (1 - x, 1 / (1 - x))):
        if probe.same(claim * factor, truth):
            return _scaled(claim, factor)
    ratio, difference = (
        tidy(cancel(x), proposition.region) for x in (theirs / ours, theirs - ours)
    )
    size = sympy.count_ops(ours) + sympy.count_ops(theirs)
    if ours != 0 and sympy.count_ops(ratio) <= min(2, size - 1):
        return _scaled(claim, ratio) if ratio != 0 else None
    if sympy.count_ops(difference) <= 2:
        difference = next(
            (s * x for x in loads for s in (1, -1) if probe.same(s * x, difference)), difference
        )
        if difference.could_extract_minus_sign():
            return said("There is a term {} too many.", -difference)
        return said("A term {} is missing.", difference)
    return None


def other_measure(probe: Probe, claim: sympy.Expr, others: OtherResults) -> str | None:
    for call, derive in others if claim not in (0, 1) else ():
        try:
            value = value_of(derive())
        except FAILURES:
            continue
        if probe.same(claim, value):
            return f"This is the right formula for another measure, {call}."
    return None


def conventions(glossary: Glossary, claim: sympy.Basic) -> str | None:
    """What the abbreviations in the claim were taken to mean, since books differ in that."""
    meanings = []
    for x in sorted(claim.free_symbols, key=shown):
        meaning = glossary.meanings.get(x)
        if meaning and meaning.origin == "abbreviation":
            value = glossary.resolve(x)[0]
            if sympy.count_ops(value) < 8 and shown(value) != shown(x):
                meanings.append(said("{}", sympy.Eq(x, value, evaluate=False)))
    return said("Here {}.", joined(meanings, ", ")) if meanings else None


def other_load(probe: Probe, claim: sympy.Expr, truth: sympy.Expr) -> str | None:
    """Some books write ρ for the offered load λ/μ where there are several servers."""
    named = {shown(x): x for x in _names(probe.glossary)}
    rho = next((x for x in claim.free_symbols if x.name == "rho"), None)
    if rho is None or not {"λ", "μ"} <= named.keys():
        return None
    if probe.same(replaced(claim, {rho: named["λ"] / named["μ"]}), truth):
        return OFFERED_LOAD
    return None


def only_exponential(proposition: Proposition) -> str | None:
    """A hint if the claim holds when every general distribution is exponential."""
    whole = proposition.whole
    if not any(
        (
            *map(unknown_distribution_of, whole.atoms(AppliedUndef)),
            *map(moment_of, whole.free_symbols),
        )
    ):
        return None
    special = replace(proposition, agreed=0)
    failed = special.counterexample(special.trials([("generic", 0)] * len(_SPOTS)))
    right = failed is None and special.agreed == len(_SPOTS)
    return "It is right for exponential times, but not for every distribution." if right else None


def other_time(probe: Probe, claim: sympy.Expr, truth: sympy.Expr) -> str | None:
    """Some books write S for the sojourn time."""
    both, glossary = sympy.Tuple(claim, truth), probe.glossary
    own = (x for x in names_of(both) if (m := glossary.meaning_of(x)) and m.origin == "model")
    swaps = {
        x: glossary.named(spelling_of(x).replace("S", "T"), x.args)
        for x in own
        if "S" in spelling_of(x)
    }
    if swaps and None not in swaps.values() and probe.same(*replaced(both, swaps)):
        return 'It is right if S means the sojourn time; say so with notation={"S": "T"}.'
    return None


def ignored_jumps(glossary: Glossary, whole: sympy.Basic) -> str | None:
    """A warning that dF(x) was read as F′(x) dx, although the distribution has atoms."""
    for slope in (d for x in whole.atoms(sympy.Integral) for d in x.atoms(sympy.Derivative)):
        meaning = glossary.meaning_of(slope.expr)
        if meaning and meaning.has_jumps and meaning.has_jumps():
            return said("The integral with respect to {} was taken without its jumps.", slope.expr)
    return None


def unrelated_sides(
    glossary: Glossary, left: sympy.Expr, right: sympy.Expr, conditions: Sequence[sympy.Basic]
) -> str | None:
    """Without a model, a doubt that a counterexample only shows an unstated relation."""

    def quantities(expr: sympy.Basic) -> set[sympy.Symbol]:
        symbols = glossary.resolve(expr)[0].free_symbols
        return {sympy.Symbol(m[0].label) if (m := moment_of(x)) else x for x in symbols}

    ours, theirs, stated = map(quantities, (left, right, sympy.Tuple(*conditions)))
    old, new = (", ".join(sorted(map(shown, x - stated))) for x in (ours - theirs, theirs - ours))
    series = sympy.Tuple(left, right).atoms(sympy.Sum)
    opaque = [x for x in names_of(sympy.Tuple(left, right)) if _is_opaque(glossary, x)]
    if opaque and not (old and new):
        listed = ", ".join(sorted(map(shown, opaque)))
        return f"It does not follow by algebra alone. Give the distribution behind {listed}."
    if any(s.has(sympy.oo) and s.has(AppliedUndef) for s in series) and (old or new):
        return f"Only one side has {old or new}. Give the model, or its meaning with notation."
    if old and new:
        return f"One side has {old}, the other {new}. If they are related, say how with given."
    return None


def _is_opaque(glossary: Glossary, name: Any) -> bool:
    """Whether it is a probability or a mean that was read as a bare name, unrelated to others."""
    is_moment = name.is_Symbol and moment_of(name)
    defined = is_moment or unknown_distribution_of(name) or glossary.meaning_of(name)
    return not defined and bool(re.match(r"P\(.*[<=>]|E\[|Var\[", spelling_of(name)))


def about_unknown(glossary: Glossary, unknown: set[Any]) -> str:
    listed = ", ".join(sorted({shown(x) for x in unknown}))
    known = ", ".join(dict.fromkeys(map(shown, _names(glossary))))
    first = min(unknown, key=lambda x: (bool(x.is_Symbol), shown(x)))
    key = _letter_of(first)
    return (
        f"What {'is' if len(unknown) == 1 else 'are'} {listed}? "
        + (f"The symbols here are {known}. " if known else "")
        + f"Give the meaning with notation={{{_typed(key)}: ...}}."
    )


def likely_meaning(
    probe: Probe, claim: sympy.Expr, truth: sympy.Expr, unknown: set[Any]
) -> str | None:
    """A reading of up to three unknown names under which the claim is right."""
    glossary, both = probe.glossary, sympy.Tuple(claim, truth)
    groups: dict[str, list[Any]] = {}
    for x in sorted(unknown, key=shown):
        groups.setdefault(_letter_of(x), []).append(x)
    if len(groups) > 3:
        return None
    used = {x.name for x in claim.free_symbols}
    options: dict[str, Any] = {x.name: x for x in _names(glossary)[::-1] if x.name not in used}
    options |= {
        label: None for label in glossary.variables if label in (*glossary.generals, "S", "A")
    }
    if {"lambda", "mu"} <= glossary.parameters.keys():
        options["lambda/mu"] = glossary.parameters["lambda"] / glossary.parameters["mu"]
    if len(groups) == 1:
        measures = (x for x, m in glossary.meanings.items() if isinstance(x, sympy.Symbol))
        options |= {x.name: x for x in measures if x.name in _GUESSES and x.name not in options}
        options |= {
            f"sqrt({x})": sympy.sqrt(options[x]) for x in ("Var[S]", "C_s^2") if x in options
        }
    options = {
        name: x
        for name, x in options.items()
        if x is None or not any(probe.same(x, sympy.S(trivial)) for trivial in (0, 1))
    }
    for choice in islice(permutations(options, len(groups)), 400):
        pairs = [
            (
                x,
                options[target]
                if options[target] is not None
                else _of_distribution(glossary, x, target),
            )
            for members, target in zip(groups.values(), choice, strict=True)
            for x in members
        ]
        plain = all(
            options[target] is None or len(members) == 1 and _own_name(members[0]) in (letter, None)
            for (letter, members), target in zip(groups.items(), choice, strict=True)
        )
        complete = plain and all(value is not None for _, value in pairs)
        if complete and probe.same(*replaced(both, dict(pairs))):
            entries = (f"{_typed(a)}: {_typed(b)}" for a, b in zip(groups, choice, strict=True))
            return f"It seems right with notation={{{', '.join(entries)}}}."
    return None


def _typed(name: str) -> str:
    return repr(name) if '"' in name else f'"{name}"'


def _own_name(name: Any) -> str | None:
    return name.name if name.is_Symbol else None


def _letter_of(name: Any) -> str:
    """x for E[x^2] and Var[x]; B for B^*(s) and its like; otherwise the name itself."""
    label = spelling_of(name)
    for start, stop in (("E[", "^]"), ("Var[", "]"), ("tilde{", "}"), ("hat{", "}")):
        if label.startswith(start):
            return label[len(start) : min(label.index(c) for c in stop if c in label)]
    if label.endswith("^*(#)"):
        return label.removesuffix("^*(#)")
    for argument in name.args:
        label = label.replace("#", argument.name if argument.is_Symbol else "x", 1)
    return label


def _of_distribution(glossary: Glossary, name: Any, label: str) -> Any:
    """The same measure of the model's random variable with that label."""
    own, letter = spelling_of(name), _letter_of(name)
    if own == letter or letter not in own or "(" in letter:
        return None
    start = own.index(letter, own.find("[") + 1 or own.find("{") + 1)
    return glossary.named(own[:start] + label + own[start + len(letter) :], name.args)


def _places(expr: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    yield place, expr
    for i, arg in enumerate(expr.args):
        binds = isinstance(expr, sympy.Tuple) and i == 0
        if not binds and not isinstance(expr, sympy.Derivative | sympy.Lambda):
            yield from _places(arg, (*place, i))


def _with(expr: Any, place: Place, new: Any) -> Any:
    if not place:
        return new
    args = list(expr.args)
    args[place[0]] = _with(args[place[0]], place[1:], new)
    return rebuilt(expr, args)


def _repairs(
    claim: sympy.Expr, others: Sequence[sympy.Expr], stray: Sequence[sympy.Expr] = ()
) -> Iterator[Repair]:
    """The claim with one small change at a time, likeliest first, and the words for each slip.

    `others` are the model's symbols and abbreviations, which the claim may lack. `stray` are the
    claim's symbols that the right result does not depend on.
    """
    places = list(_places(claim))[:_MAX_PLACES]
    own = sorted(claim.free_symbols, key=shown)
    names = list(dict.fromkeys([*own, *others]))
    indices = [x for binder in claim.atoms(*LOOPS) for x in binder.variables]
    for x, other in product(stray, [*indices, *names]):
        if other not in stray:
            yield replaced(claim, {x: other}), said("{} should be {}.", x, other)
    yield -claim, "The sign of the whole expression is flipped."
    yield from _signs(claim, places)
    for a, b in combinations(own, 2):
        yield replaced(claim, {a: b, b: a}), said("{} and {} are swapped.", a, b)
    counting = [pair for pair in places if any(x.is_integer for x in pair[1].free_symbols)]
    yield from _off_by_one(claim, counting)
    yield from _factors(claim, (), claim, [*names, *_brackets(claim)])
    yield from _off_by_one(claim, [pair for pair in places if pair not in counting])
    yield 1 / claim, "It is upside down: this is the reciprocal."
    yield 1 - claim, "This is the complement: one minus it is right."
    yield from _wrong_names(claim, places, names)
    for place, node in places[1:]:
        parent = _at(claim, place[:-1])
        if parent.is_Add or isinstance(parent, sympy.exp):
            where = " in the exponent" if not parent.is_Add else said(" in the term {}", node)
            yield from _factors(claim, place, node, [*names, sympy.S(2)], where)


def _at(expr: Any, place: Place) -> Any:
    return _at(expr.args[place[0]], place[1:]) if place else expr


def _signs(claim: sympy.Expr, places: list[tuple[Place, Any]]) -> Iterator[Repair]:
    for place, node in places:
        for i, term in enumerate(node.args if node.is_Add else ()):
            right = _with(node, (i,), -term)
            sentence = said("A sign is flipped: {} should be {}.", node, right)
            yield _with(claim, place, right), sentence
        if place and node.is_Add:
            sentence = said("A sign is flipped: {} should be {}.", node, -node)
            yield _with(claim, place, -node), sentence
        if isinstance(node, sympy.exp):
            sentence = said("The sign of the exponent {} is flipped.", node.args[0])
            yield _with(claim, (*place, 0), -node.args[0]), sentence
    for place, node in places:
        for i, j in combinations(range(len(node.args) if node.is_Add else 0), 2):
            a, b = node.args[i], node.args[j]
            sentence = said("The signs of the terms {} and {} are flipped.", a, b)
            yield _with(claim, place, node - 2 * a - 2 * b), sentence


def _brackets(claim: sympy.Expr) -> list[sympy.Expr]:
    bases = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(claim))
    return [base for base in bases if base.is_Add and base != claim]


def _factors(
    claim: sympy.Expr, place: Place, node: Any, factors: Sequence[sympy.Expr], where: str = ""
) -> Iterator[Repair]:
    for factor in factors:
        yield _with(claim, place, node * factor), _scaled(node, factor, where)
        if node != factor:
            yield _with(claim, place, node / factor), _scaled(node, 1 / factor, where)


def _scaled(node: sympy.Expr, factor: sympy.Expr, where: str = "") -> str:
    """The sentence for a claim that is right once it is multiplied by the factor."""

    def bracketed(x: sympy.Expr) -> str:
        return said("({})", x) if x.is_Add else said("{}", x)

    base, exponent = factor.as_base_exp()
    own = node.as_powers_dict().get(base, 0) if not factor.is_number else 0
    if exponent == -1 and own == 1:
        return said("There is a factor {} too many{}.", bracketed(base), where)
    return said("A factor {} is missing{}.", bracketed(factor), where)


def _off_by_one(claim: sympy.Expr, places: list[tuple[Place, Any]]) -> Iterator[Repair]:
    counts = sorted((x for x in claim.free_symbols if x.is_integer), key=shown)
    for x in counts:
        for step in (1, -1):
            sentence = said("An index is off by one: {} should be {} throughout.", x, x + step)
            yield replaced(claim, {x: x + step}), sentence
    for place, node in (pair for pair in places if pair[0]):
        parent = _at(claim, place[:-1])
        if parent.is_Pow and place[-1] == 1:
            what = parent
        elif isinstance(parent, sympy.Tuple) and isinstance(_at(claim, place[:-2]), LOOPS):
            what = said("the {} limit {}", "lower" if place[-1] == 1 else "upper", node)
        elif isinstance(parent, AppliedUndef | sympy.factorial | sympy.binomial) or node in counts:
            what = parent
        else:
            continue
        for step in (1, -1):
            right = node if isinstance(parent, sympy.Tuple) else parent
            right = node + step if right is node else _with(parent, place[-1:], node + step)
            slipped = "An index" if not parent.is_Pow or not node.is_number else "An exponent"
            sentence = said("{} is off by one: {} should be {}.", slipped, what, right)
            yield _with(claim, place, node + step), sentence


def _wrong_names(
    claim: sympy.Expr, places: list[tuple[Place, Any]], names: Sequence[sympy.Expr]
) -> Iterator[Repair]:
    for x in sorted(claim.free_symbols, key=shown):
        for other in names:
            if other != x:
                yield replaced(claim, {x: other}), said("{} should be {}.", x, other)
    for place, node in places[1:]:
        squared = node.is_Pow and node.base.is_Symbol and node.exp == 2
        if node.is_Symbol or squared:
            for other in (x for x in names if x != node and (not squared or "^" in x.name)):
                around = _at(claim, place[:-1])
                sentence = said("In {}, {} should be {}.", around, node, other)
                yield _with(claim, place, other), sentence
