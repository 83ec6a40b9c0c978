"""The number in the system as a fluid, which arrives and leaves in steady streams."""

from typing import Any

import sympy

from qsym.algebra.conditions import nonnegative, require
from qsym.algebra.exact import exact
from qsym.algebra.integrals import integrate
from qsym.algebra.linear import solve
from qsym.algebra.names import function
from qsym.algebra.text import number_text
from qsym.errors import ModelError
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Solves,
    at_argument,
)
from qsym.formula.render.page import Displayed, Page, Paragraph
from qsym.queues.methods.bounds.increment import Streams, letter


class Flow(Displayed):
    """What the fluid and the diffusion share."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams

    def _drift(self, page: Derivation) -> sympy.Expr:
        gap, service = self._streams.means
        rate = 1 / gap - self._streams.model.servers / service
        reason = "The arrivals less the services per unit of time, while the system is busy."
        return page.define(letter(page, "m d", real=True), rate, reason)

    def _start(self, page: Derivation, start: Any) -> sympy.Expr:
        start = exact(start, "the number at the start")
        page.assume(nonnegative(start, "the number at the start"))
        return start


class Fluid(Flow):
    """A queue whose arrivals and services are steady streams. Its results are approximations."""

    def number(self, time: Any, start: Any = 0) -> Formula:
        """The number in the system after this time, at any load."""
        page = self._streams.page("Number in the fluid model", order=1, steady=False)
        start = self._start(page, start)
        t = letter(page, "t u", nonnegative=True)
        level = self._level(page, t, start)
        reason = "The system stays empty once it has drained."
        page.premise(function("N(#)")(t), sympy.Max(0, page.tidy(level)), reason, relation="~")
        return at_argument(page.result(), t, time)

    def growth_rate(self) -> Formula:
        """By how many customers the overloaded queue grows per unit of time."""
        page = self._streams.page("Growth of the overloaded queue", order=1, steady=False)
        gap, service = self._streams.means
        capacity = self._streams.model.servers / service
        try:
            page.assume(require(capacity, "<", 1 / gap, "for an overload"))
        except ModelError:
            raise ModelError(
                f"The queue does not grow: its load is {number_text(self._streams.load)}, "
                "not above 1. Ask for draining_time."
            ) from None
        reason = "In overload the system is never empty."
        page.premise("dN/dt", page.resolve(self._drift(page)), reason, relation="~")
        return page.result()

    def draining_time(self, start: Any) -> Formula:
        """The time until a backlog of `start` customers is gone."""
        page = self._streams.page("Time to drain a backlog", order=1)
        start = self._start(page, start)
        level, end = (
            self._level(page, letter(page, "t u", nonnegative=True), start),
            letter(page, "T"),
        )
        (time,) = solve([page.resolve(level.func(end))], [end]).values()
        check = Equal(level.func(RIGHT), 0)
        page.derive(end, page.tidy(time), "It ends when the level is 0.", check, relation="~")
        return page.result()

    def _level(self, page: Derivation, t: sympy.Symbol, start: sympy.Expr) -> sympy.Expr:
        drift, level = self._drift(page), function("L(#)")
        slope = page.premise(level(t).diff(t), drift, "Take the streams to be steady.")
        value = start + integrate(drift, sympy.Dummy("u"), 0, t)
        checks = Solves(slope), Equal(level(0), start)
        return page.derive(level(t), value, "Integrate from the level at the start.", *checks).lhs

    def _page(self) -> Page:
        return [Paragraph("A fluid model, with number, growth_rate and draining_time.")]
