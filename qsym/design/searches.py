"""The searches of design questions, on a formula whose other symbols all have values.

They assume nothing about its shape: the whole range is tabulated, and each valley or crossing that
could hold the answer is refined. What doubles cannot decide is decided in ball arithmetic.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Imprecise, as_fraction, refined
from qsym.algebra.precise import Point, value_at
from qsym.algebra.roots.interval import narrow
from qsym.design.curve import NOISE, Curve, Sample, simplest_between
from qsym.errors import ModelError, NoConvergence, QsymError

SOLVE, FIRST, LAST, LEAST, GREATEST = "solve", "first", "last", "least", "greatest"
WORDS = {SOLVE: "required", FIRST: "smallest", LAST: "largest"}

_MOST_VALLEYS = 8
_ZOOMS = 14
_BESIDE = fmpq(1, 2**100)
_VANISHING = 1e-150
"""After a value this small, a 0 is taken for the limit of ball arithmetic and not for a root."""
_OTHERWISE = "Ask for the smallest or the largest instead."


@dataclass(frozen=True)
class Bracket:
    """An interval in which `direction` times the residual turns positive.

    With `weak`, reaching 0 is enough.
    """

    low: fmpq
    high: fmpq
    direction: int = 1
    weak: bool = True

    def enclosure(self, at: Point, residual: sympy.Lambda) -> acb:
        """The answer at the working precision."""
        if (self.high - self.low) * 2 ** (ctx.prec // 2) < abs(self.high):
            raise Imprecise

        def value(x: arb) -> arb:
            try:
                y = self.direction * acb(at.apply(residual, acb(x))).real
            except Imprecise:
                return arb(0, 1e-300)
            except ZeroDivisionError:
                y = arb("nan")
            if y.is_zero():
                return arb(1 if self.weak else -1)
            return y if y.is_finite() else arb(0, 1e-300)

        return acb(narrow(value, arb(self.low).mid(), arb(self.high).mid()))


Answer: TypeAlias = fmpq | Bracket


class _Search:
    """`shown` is the user's formula, for messages; the curve may be of an equivalent one."""

    def __init__(self, curve: Curve, residual: sympy.Expr, shown: sympy.Expr, letter: str) -> None:
        self.curve, self.residual, self.shown, self.letter = curve, residual, shown, letter
        self._residuals: dict[fmpq, Any] = {}

    def residual_at(self, place: fmpq) -> Any:
        if place not in self._residuals:
            self._residuals[place] = self.curve.exactly(self.residual, place)
        return self._residuals[place]

    def widened(self, undecided: Callable[[], list[int]]) -> None:
        """Widen the table while the answer may lie beyond it, and then once more."""
        ways: set[int] = set()
        while moved := [way for way in undecided() if self.curve.widen(way)]:
            ways.update(moved)
        if [way for way in ways if self.curve.widen(way)]:
            while [way for way in undecided() if self.curve.widen(way)]:
                pass

    def valleys(self, side: int, inside: tuple[fmpq, fmpq] | None = None) -> list[list[Sample]]:
        """The local minima of the table, or for `side` −1 the maxima, as runs of equal samples."""
        runs: list[list[Sample]] = []
        for sample in self.curve.samples:
            if inside is None or inside[0] <= sample.place <= inside[1]:
                if runs and sample.ties(runs[-1][-1]):
                    runs[-1].append(sample)
                else:
                    runs.append([sample])
        found = [
            run
            for i, run in enumerate(runs)
            if (i == 0 or side * runs[i - 1][-1].value > side * run[0].value)
            and (i == len(runs) - 1 or side * runs[i + 1][0].value > side * run[-1].value)
        ]
        return sorted(found, key=lambda run: side * _lowest(run, side).value)

    def around(self, run: list[Sample]) -> list[Sample]:
        """The run with its neighbours."""
        samples = self.curve.samples
        first = bisect_left(samples, run[0].place, key=lambda sample: sample.place)
        last = bisect_left(samples, run[-1].place, key=lambda sample: sample.place)
        return samples[max(first - 1, 0) : last + 2]

    def open_ends(self, run: list[Sample]) -> list[int]:
        """The directions in which the run reaches an open end of the range."""
        curve = self.curve
        return [way for way in (-1, 1) if curve.outermost(way) in run and not curve.has_end(way)]

    def zoomed(self, run: list[Sample], side: int) -> list[Sample]:
        """Refine the table around a local optimum, as far as doubles can resolve it."""
        for _ in range(_ZOOMS):
            near = self.around(run)
            a, b = near[0].place, near[-1].place
            if len(run) > 2 or b - a < max(abs(a), abs(b)) / 2**40:
                break
            if not self.curve.refine(a, b):
                break
            run = self.valleys(side, (a, b))[0]
        return run

    def located(self, bracket: Bracket) -> tuple[fmpq, fmpq]:
        """Two fractions that enclose the answer to about 12 digits."""
        function = sympy.Lambda(self.curve.x, self.residual)

        def attempt() -> tuple[fmpq, fmpq]:
            ball = bracket.enclosure(Point.of(self.curve.values), function).real
            low, high = (as_fraction(acb(end)) for end in (ball.lower(), ball.upper()))
            if high - low > (bracket.high - bracket.low) / 2**40:
                raise Imprecise
            return low, high

        return refined(attempt, 81)

    def sides(self, place: fmpq) -> Iterator[fmpq]:
        beside = (place + side * _BESIDE * (abs(place) or 1) for side in (-1, 1))
        return (x for x in beside if x in self.curve.interval)

    def at(self, place: fmpq) -> str:
        return f"{self.letter} = {f'{int(place.p):,}' if self.curve.whole else _decimal(place)}"

    def towards(self, way: int) -> str:
        """Describe the outermost place of the table, for a message."""
        curve, end = self.curve, self.curve.interval.end(way)
        if curve.has_end(way):
            return f"at {self.at(end)}"
        if curve.whole or way in curve.cut_short:
            return f"at {self.at(curve.outermost(way).place)}, where the search ends"
        if end is None:
            return f"as {self.letter} {'grows' if way > 0 else 'falls'}"
        return f"as {self.letter} nears {_decimal(end)}"


class Optimum(_Search):
    """The search for a minimum (`side` 1) or a maximum (−1).

    The residual is `side` times the slope, or times the forward difference.
    """

    def answer(self, side: int) -> Answer:
        """The best place. Of several that are equally good, it is the lowest."""
        self.side = side
        self.widened(self._undecided)
        for _ in range(_ZOOMS):
            runs = [self.zoomed(run, side) for run in self.valleys(side)[:_MOST_VALLEYS]]
            best = _lowest([_lowest(run, side) for run in runs], side)
            if any(self.open_ends([best])) or not self.curve.surround(best.place):
                break
        close = [run for run in runs if _lowest(run, side).ties(best)]
        if len(close) == 1:
            return self._bottom(close[0])
        found, failure = [], None
        for run in sorted(close, key=lambda run: run[0].place):
            try:
                found.append(self._bottom(run))
            except ModelError as error:
                failure = error
        if failure and not found:
            raise failure
        heights = [side * self._height(answer) for answer in found]
        least = min(heights)
        ties = (height - least <= 1e-20 * abs(least) + 1e-24 * best.noise for height in heights)
        return next(answer for answer, tie in zip(found, ties, strict=True) if tie)

    def _undecided(self) -> list[int]:
        """The ends towards which the formula is at its best, or still improves."""
        valleys = self.valleys(self.side)
        improving = [run for run in valleys[1:] if len(run) == 1]
        return [way for run in (valleys[0], *improving) for way in self.open_ends(run)]

    def _height(self, answer: Answer) -> Any:
        place = self.located(answer)[0] if isinstance(answer, Bracket) else answer
        return self.curve.exactly(self.curve.expr, place, 25)

    def _bottom(self, run: list[Sample]) -> Answer:
        curve, ends = self.curve, self.open_ends(run)
        places, weak = [sample.place for sample in self.around(run)], True
        if len(run) == len(curve.samples) and len(ends) == 2:
            raise ModelError(
                f"There is no best {self.letter}: the formula is the same, to 12 digits, for all."
            )
        for way in ends:
            inward = run if way > 0 else run[::-1]
            if len(run) < 3 or way * self.residual_at(inward[1].place) < 0:
                trend = "falling" if self.side > 0 else "rising"
                raise ModelError(
                    f"There is no best {self.letter}: the formula is still {trend} "
                    f"{self.towards(way)}."
                )
            places, weak = (places[:3], True) if way > 0 else (places[-3:], False)
        if curve.whole:
            return _first_count(places[0], places[-1], lambda n: self.residual_at(n) >= 0)
        if (jump := self._at_a_jump(run)) is not None:
            return jump
        first = int(places[0] == curve.interval.low)
        inner = places[first : -1 if places[-1] == curve.interval.high else None]

        def is_past(place: fmpq) -> bool:
            return bool(self.residual_at(place) >= 0 if weak else self.residual_at(place) > 0)

        i = bisect_left(inner, True, key=is_past)
        if i in (0, len(inner)):
            return self._at_an_edge(run, inner, i, is_past)
        a, b = inner[i - 1 : i + 1]
        for guess in (simplest_between(a, b), b if weak else a):
            if guess.q < 2**20 and [*map(is_past, self.sides(guess))] == [False, True]:
                bend = sum(abs(self.residual_at(x)) for x in self.sides(guess))
                rise = abs(self.residual_at(b) - self.residual_at(a))
                if bend > rise / 2**20 or not self.residual_at(guess):
                    return guess
        return Bracket(a, b, 1, weak)

    def _at_an_edge(
        self, run: list[Sample], inner: list[fmpq], i: int, is_past: Callable[[fmpq], bool]
    ) -> Answer:
        """The optimum of a run in which the slope keeps its sign: an end of the range, or a
        plateau.
        """
        edge = run[-1 if i else 0].place
        if edge != self.curve.interval.end(1 if i else -1):
            return self._step_edge(run)
        beside = next(self.sides(edge), edge)
        if not inner or is_past(beside) != bool(i):
            return edge
        return Bracket(*sorted((beside, inner[-1 if i else 0])))

    def _step_edge(self, run: list[Sample]) -> fmpq:
        if self.residual_at(run[0].place) == 0:
            return simplest_between(run[0].place, run[-1].place)
        raise NoConvergence(
            f"The best {self.letter} is near {_decimal(run[0].place)}, but the formula is too "
            "irregular there to locate it."
        )

    def _at_a_jump(self, run: list[Sample]) -> fmpq | None:
        """The place, if the formula jumps there and takes its best value; None if it is smooth."""
        near, best = self.around(run), _lowest(run, self.side)
        step = max(abs(best.place), near[-1].place - near[0].place) / 2**12
        wide = [x for x in (best.place - step, best.place + step) if x in self.curve.interval]
        drop = max(abs(sample.value - best.value) for sample in near)
        depth = max((abs(s.value - best.value) for s in self.curve.evaluated(wide)), default=0)
        if near[-1].place - near[0].place > step / 16 or drop <= depth / 8 + 64 * best.noise:
            return None
        place = simplest_between(near[0].place, near[-1].place)
        there = self.curve.evaluated([place]) if place.q < 2**20 else []
        if there and (there[0].ties(best) or self.side * there[0].value < self.side * best.value):
            return place
        raise ModelError(
            f"No best {self.letter} is found: the formula improves towards {self.at(place)}, "
            "where it jumps or has a pole. Add a condition that keeps away from that value."
        )


class Crossing(_Search):
    """The search for where a formula meets a target.

    The residual is the curve minus its level. `side` is 1 for ≥, −1 for ≤ and 0 for =.
    """

    def answer(self, mode: str, side: int, target: sympy.Expr) -> Answer:
        self.mode, self.side, self.target = mode, side, target
        self.level = self.curve.level or 0.0
        self.way = 1 if mode == LAST else -1
        self._look_into_turns()
        self.widened(self._undecided)
        self._look_into_turns()
        signs = self._signs()
        if mode == SOLVE:
            return self._solution(signs)
        met = [i for i, (_, sign) in enumerate(signs) if side * sign >= 0]
        if not met:
            raise self._unreachable(signs[0][1])
        i = met[-1] if self.way > 0 else met[0]
        if 0 <= i + self.way < len(signs):
            return self._boundary(signs[i][0], signs[i + self.way][0])
        if self.curve.has_end(self.way):
            return signs[i][0]
        hint = ""
        if len(met) < len(signs):
            other = WORDS[FIRST if mode == LAST else LAST]
            hint = f" Did you mean the {other}, or {'at_most' if side > 0 else 'at_least'}?"
        certain = not self.curve.whole and self.way not in self.curve.cut_short
        opening = "There is no {} {}" if certain else "No {} {} is found"
        raise ModelError(
            f"{opening.format(WORDS[mode], self.letter)}: the target {self._target} is still met "
            f"{self.towards(self.way)}{self._with(signs[i][0])}.{hint}"
        )

    @property
    def _target(self) -> str:
        return f"{float(value_at(self.target, self.curve.values, 8).real):.6g}"

    def _with(self, place: fmpq) -> str:
        if self.shown == self.curve.expr:
            return f", with {next(s for s in self.curve.samples if s.place == place).value:.6g}"
        try:
            return f", with {float(self.curve.exactly(self.shown, place, 7)):.6g}"
        except QsymError:
            return ""

    def _rough_sign(self, sample: Sample) -> int:
        """The sign of the residual, or 0 if doubles cannot tell."""
        residual = sample.value - self.level
        return 0 if abs(residual) <= sample.noise + NOISE * abs(self.level) else _sign(residual)

    def _sign(self, place: fmpq) -> int:
        rough = [self._rough_sign(sample) for sample in self.curve.evaluated([place])]
        return rough[0] if any(rough) else _sign(self.residual_at(place))

    def _signs(self) -> list[tuple[fmpq, int]]:
        """Each place with the sign of the residual there.

        Where the residual underflows towards an end, it keeps its last sign.
        """
        found: list[tuple[fmpq, int]] = []
        for rough, group in groupby(self.curve.samples, self._rough_sign):
            run = list(group)
            if rough:
                found += [(sample.place, rough) for sample in run]
                continue
            backwards = not found and len(run) < len(self.curve.samples)
            fades = backwards or run[-1] == self.curve.samples[-1]
            signs, size = [], 1.0
            for sample in run[::-1] if backwards else run:
                if not (fades and 0 < size < _VANISHING):
                    residual = self.residual_at(sample.place)
                    sign, size = _sign(residual), abs(residual)
                signs.append((sample.place, sign))
            found += signs[::-1] if backwards else signs
        return found

    def _undecided(self) -> list[int]:
        signs = {sign for _, sign in self._signs()}
        if self.mode == SOLVE:
            return [-1, 1] if signs in ({1}, {-1}) else []
        if signs == {-self.side}:
            return [-1, 1]
        outermost = self._signs()[-1 if self.way > 0 else 0][1]
        return [self.way] if self.side * outermost >= 0 else []

    def _look_into_turns(self) -> None:
        """Refine each local optimum, where the curve may cross the level between two samples."""
        for side in (1, -1) if self.mode == SOLVE else (-self.side,):
            turns = [
                run
                for run in self.valleys(side)
                if self._rough_sign(run[0]) == side
                and not any(self.curve.outermost(way) in run for way in (-1, 1))
            ]
            for run in turns[:_MOST_VALLEYS]:
                near = self.around(self.zoomed(run, side))
                if not self.curve.whole:
                    self.curve.add([simplest_between(near[0].place, near[-1].place)])

    def _unreachable(self, sign: int) -> QsymError:
        curve, run = self.curve, self.valleys(sign)[0]
        ways = [way for way in (-1, 1) if curve.outermost(way) in run]
        place = curve.outermost(ways[0]).place if ways else _lowest(run, sign).place
        where = self.towards(ways[0]) if ways else f"at {self.at(place)}"
        if not ways and not curve.whole and not self._rough_sign(_lowest(run, sign)):
            return NoConvergence(
                f"The formula comes within 12 digits of the target {where}, and may just touch it. "
                f"Use {'minimize' if sign > 0 else 'maximize'}."
            )
        detail = self._with(place)
        if ways and not self._rough_sign(_lowest(run, sign)):
            detail = f", and stays just {'above' if sign > 0 else 'below'} it"
        unseen = (way for way in self.open_ends(run) if curve.whole or way in curve.cut_short)
        if len(run) == 1 and any(unseen):
            return ModelError(
                f"The target {self._target} is not reached: the formula is still nearing it "
                f"{where}{detail}."
            )
        return ModelError(
            f"The target {self._target} cannot be reached with any {self.letter}: the formula "
            f"comes closest {where}{detail}. Loosen the target or change another "
            "parameter."
        )

    def _boundary(self, good: fmpq, bad: fmpq) -> Answer:
        """Locate the boundary between a place that meets the target and one that does not."""

        def meets(place: fmpq) -> bool:
            return self.side * self._sign(place) >= 0

        if self.curve.whole:
            if self.way < 0:
                return _first_count(bad + 1, good, meets)
            return _first_count(good + 1, bad, lambda n: not meets(n)) - 1
        a, b = sorted((good, bad))
        found, jumps = self._root(a, b, -self.side * self.way, self.way < 0)
        if jumps and isinstance(found, fmpq) and not self._has_value(found, meets):
            raise ModelError(
                f"There is no {WORDS[self.mode]} {self.letter}: the target {self._target} is met "
                f"just {'below' if self.way > 0 else 'above'} {self.at(found)} but not there, "
                "where the formula jumps or has a pole."
            )
        return found

    def _has_value(self, place: fmpq, test: Callable[[fmpq], bool]) -> bool:
        try:
            return test(place)
        except ModelError:
            return False

    def _is_hit(self, place: fmpq) -> bool:
        return self._has_value(place, lambda x: not self._sign(x))

    def _root(self, a: fmpq, b: fmpq, direction: int, weak: bool) -> tuple[Answer, bool]:
        """Where the residual changes sign between two places, and whether it jumps there."""

        def is_past(place: fmpq) -> bool:
            return direction * self._sign(place) >= (0 if weak else 1)

        while inner := self.curve.geometric(a, b):
            i = bisect_left(inner, True, key=is_past)
            a, b = [a, *inner, b][i : i + 2]
        bracket = Bracket(a, b, direction, weak)
        low, high = self.located(bracket)
        slack = (b - a) / 2**40
        guess = simplest_between(max(a, low - slack), min(b, high + slack))
        probes = [[max(a, low - (b - a) / 2**k), min(b, high + (b - a) / 2**k)] for k in (8, 20)]
        far, near = ([*self.curve.evaluated(pair)] for pair in probes)
        sizes = [sum(abs(sample.value - self.level) for sample in pair) for pair in (far, near)]
        jumps = any(map(self._rough_sign, near)) and sizes[1] > sizes[0] / 4
        if (guess.q < 2**16 or guess in (a, b)) and (jumps or self._is_hit(guess)):
            beside = [x for x in self.sides(guess) if a < x < b]
            if all(is_past(x) == (x > guess) for x in beside):
                return guess, jumps
        if jumps and sizes[1] > 4 * sizes[0] and self.mode != SOLVE:
            raise ModelError(
                f"There is no {WORDS[self.mode]} {self.letter}: the target {self._target} is met "
                f"up to a pole of the formula at {self.at(low)}."
            )
        return bracket, jumps

    def _solution(self, signs: list[tuple[fmpq, int]]) -> Answer:
        runs = [(sign, [x for x, _ in run]) for sign, run in groupby(signs, lambda pair: pair[1])]
        if len(runs) == 1 and runs[0][0]:
            raise self._unreachable(runs[0][0])
        found: list[Answer] = []
        missed: list[Answer] = []
        for (before, earlier), (sign, run) in zip([(0, []), *runs], runs, strict=False):
            if not sign and (len(run) > 1 or self._is_level(run[0])):
                raise ModelError(
                    f"The formula stays at the target from {self.at(run[0])} or so. {_OTHERWISE}"
                )
            if not sign:
                found.append(run[0])
            elif before:
                answer, exact = self._between(earlier[-1], run[0], sign)
                (found if exact else missed).append(answer)
        if len(found) > 1:
            listed = ", ".join(_decimal(self._middle(answer)) for answer in found[:6])
            raise ModelError(
                f"The target is reached at several values of {self.letter}, such as {listed}. "
                f"{_OTHERWISE}"
            )
        if found:
            return found[0]
        if self.curve.whole:
            raise ModelError(
                f"No whole {self.letter} meets the target exactly; {missed[0]} is the first past "
                f"it. {_OTHERWISE}"
            )
        place = self.at(self._middle(missed[0]))
        raise ModelError(
            f"The formula jumps past the target at {place}, and never equals it. {_OTHERWISE}"
        )

    def _between(self, a: fmpq, b: fmpq, direction: int) -> tuple[Answer, bool]:
        """The change of sign between two places, and whether the formula is at the target there."""
        if self.curve.whole:
            n = _first_count(a + 1, b, lambda n: direction * self._sign(n) >= 0)
            answer, exact = n, not self._sign(n)
        else:
            answer, jumps = self._root(a, b, direction, True)
            exact = not jumps or isinstance(answer, fmpq) and self._is_hit(answer)
        if exact and self._is_level(place := self._middle(answer)):
            raise ModelError(f"The formula stays at the target from {self.at(place)}. {_OTHERWISE}")
        return answer, exact

    def _is_level(self, place: fmpq) -> bool:
        step = 1 if self.curve.whole else (abs(place) or fmpq(1)) / 2**24
        beside = (x for x in (place - step, place + step) if x in self.curve.interval)
        return any(map(self._is_hit, beside))

    def _middle(self, answer: Answer) -> fmpq:
        return self.located(answer)[1] if isinstance(answer, Bracket) else answer


def _lowest(run: list[Sample], side: int) -> Sample:
    return min(run, key=lambda sample: side * sample.value)


def _first_count(low: fmpq, high: fmpq, holds: Callable[[fmpq], bool]) -> fmpq:
    """Bisect for the first whole number at which a test holds. It is assumed to hold at `high`."""
    return low + bisect_left(range(int(low.p), int(high.p)), True, key=lambda n: holds(fmpq(n)))


def _sign(value: Any) -> int:
    return int(value > 0) - int(value < 0)


def _decimal(place: fmpq) -> str:
    return f"{int(place.p) / int(place.q):.6g}"
