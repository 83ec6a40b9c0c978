"""The busy period: its equation, its moments, and its law for exponential or constant service."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.names import function
from qsym.algebra.special import close
from qsym.distributions import Derived, Distribution, constant_value, exponential_rate, is_unknown
from qsym.errors import NoClosedForm
from qsym.formula import Formula, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.queues.mg1.atoms import service_atoms
from qsym.queues.mg1.fixed_point import BusyRoot
from qsym.queues.mg1.moments import X, moment_title, write_moment
from qsym.queues.mg1.sheet import Sheet, transform_of
from qsym.queues.mg1.station import Station, laws_of
from qsym.queues.model import QueueModel

_Y, _S = sympy.Symbol(" y"), sympy.Symbol(" s")


class BusyEquation:
    """B*(s) = H*(s + λ − λB*(s)), written on a sheet, for arrivals that bring work H."""

    def __init__(
        self,
        page: Sheet,
        rate: sympy.Expr,
        work: Callable[[Any], sympy.Expr],
        s: sympy.Symbol,
        reason: str = "",
    ) -> None:
        letter = "Theta" if "E[B]" in page.taken else "B"
        self.page, self.name, self.keep = page, transform_of(letter)(s), [rate]
        self.stretched = s + rate - rate * self.name
        self.curve = ((s, X - rate + rate * work(X)), (self.name, work(X)))
        reason = reason or (
            "A busy period is the work of its first arrival, and a busy period for everyone who "
            "arrives during that work."
        )
        self.step = page.premise(self.name, work(self.stretched), reason)

    def solve(self) -> None:
        """Name the root, so that what was written in terms of B*(s) has a value."""
        (s,) = self.name.args
        image = self.page.resolve(self.step.rhs, keep=self.keep).xreplace({self.name: _Y, s: _S})
        root = BusyRoot(sympy.Lambda((_Y, _S), image), s)
        reason = "A transform lies in the unit disc, and only one root of the equation does."
        self.page.derive(self.name, root, reason, IsRoot(self.step.rhs, root))


@dataclass(frozen=True)
class IsRoot(Obligation):
    """The step's value solves the equation for its left side, as this root does by definition."""

    equation: sympy.Expr
    root: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.rhs == self.root:
            image = self.root.args[0](step.lhs, self.root.args[1])
            return judge(before.resolve(image), before.resolve(self.equation), before.region)
        after = before.after(step)
        return judge(after.resolve(step.lhs), after.resolve(self.equation), before.region)


def written_out(page: Sheet) -> Formula:
    """The sheet's result, with the root of a busy period in closed form if it has one."""
    result = page.conclude()
    last = page.steps[-1]
    if last.rhs.has(BusyRoot) and not close(last.rhs).has(BusyRoot):
        page.derive(last.lhs, close(last.rhs), "For this law the equation can be solved.")
        return page.result()
    return result


@lru_cache(maxsize=32)
def busy_period(
    model: QueueModel, conditions: Conditions, label: str = "B", subject: str = "the busy period"
) -> Distribution:
    """Another `label` is for a time that is distributed as the busy period."""
    if label == "B" and any(is_unknown(law) and law._label == "B" for law in laws_of(model)):
        label = "Theta"

    def begin(title: str, s: sympy.Symbol | None = None) -> tuple[Station, BusyEquation]:
        page = Station(title, model, conditions)
        return page, BusyEquation(page, page.lam, page.work, s or page.symbol("s"))

    def asked(page: Station, equation: BusyEquation) -> sympy.Expr:
        own, value = transform_of(label)(*equation.name.args), equation.name
        if (empty := page.empty) != 0:
            own, value = transform_of(label + "'")(*own.args), (value - empty) / (1 - empty)
            page.premise(own, value, "An empty batch starts no busy period.")
        elif own != value:
            page.premise(own, value, "All who arrive later leave first, as in a busy period.")
        return own

    def lst(s: sympy.Symbol) -> Formula:
        page, equation = begin(f"Transform of {subject}", s)
        equation.solve()
        asked(page, equation)
        return written_out(page)

    def moment(k: int) -> Formula:
        page, equation = begin(moment_title(k, subject))
        write_moment(page, label, asked(page, equation), k, equation.curve)
        return page.conclude()

    def points() -> dict[sympy.Expr, sympy.Expr]:
        if service_atoms(model.service):
            raise NoClosedForm(
                f"With {model.service._subject} as the service law, {subject} has endlessly many "
                "atoms, which qsym does not list. Its transform and its moments are known."
            )
        return {}

    sources: dict[str, Any] = {"lst": lst, "moment": moment}
    if not model.batch:
        sources |= _Explicit(model, conditions, label, subject).sources()
    symbols = set().union(*(law._symbols for law in laws_of(model)))
    law = Derived(label, subject, conditions, atoms=points, symbols=symbols, **sources)
    law._is_count = False
    return law


_BALLOT = (
    "By Takács' ballot theorem, the period ends with service $n$ in one of $n$ cases in which "
    "$n - 1$ arrive during the first $n$ services."
)


@dataclass
class _Explicit:
    """The law itself, where the sum of n service times has a simple one."""

    model: QueueModel
    conditions: Conditions
    label: str
    subject: str

    def sources(self) -> dict[str, Any]:
        if exponential_rate(self.model.service) is not None:
            return {"pdf": self.bessel_density}
        if constant_value(self.model.service) not in (None, 0):
            return {"cdf": self.borel_cdf, "pmf": self.borel_pmf, "pdf": self.no_density}
        return {}

    def _begin(self, what: str) -> tuple[Station, sympy.Symbol]:
        page = Station(f"{what} of {self.subject}", self.model, self.conditions)
        return page, page.symbol("n", integer=True, positive=True)

    def bessel_density(self, t: sympy.Symbol) -> Formula:
        page, n = self._begin("Density")
        page.forget(page.rho)
        mu = page.abbreviate("mu", exponential_rate(self.model.service), "The service rate.")
        services, density = function("g_{#}(#)"), function(f"f_{{{self.label}}}(#)")(t)
        page.premise(
            services(n, t),
            mu**n * t ** (n - 1) * sympy.exp(-mu * t) / sympy.factorial(n - 1),
            "The sum of $n$ service times has an Erlang density.",
        )
        term = _ends_with(n, page.lam * t) * services(n, t)
        page.premise(density, sympy.Sum(term, (n, 1, sympy.oo)), _BALLOT)
        term = page.resolve(term, keep=[page.lam, mu])
        ratio = sympy.factor(sympy.powsimp(sympy.combsimp(term.subs(n, n + 1) / term), force=True))
        argument, shape = ratio.as_independent(n)
        shifts = [1 - root for root in sympy.roots(1 / shape, n, multiple=True) if root != 0]
        x = sympy.Dummy(positive=True)
        bessel = sympy.hyperexpand(sympy.hyper([], shifts, x**2 / 4))
        total = term.subs(n, 1) * bessel.subs(x, 2 * t * sympy.sqrt(argument / t**2))
        reason = "The ratio of successive terms is that of the Bessel function $I_1$."
        page.derive(density, sympy.powsimp(total), reason)
        return page.conclude()

    def _borel(self, what: str) -> tuple[Station, sympy.Expr, sympy.Symbol, Any]:
        page, n = self._begin(what)
        served = function("b_{#}")
        page.premise(served(n), _ends_with(n, n * page.rho), _BALLOT)
        return page, constant_value(self.model.service), n, served

    def borel_cdf(self, t: sympy.Symbol) -> Formula:
        page, length, n, served = self._borel("Distribution function")
        total = sympy.Sum(served(n), (n, 1, sympy.floor(t / length)))
        reason = "Add up the numbers of services that fit into the time."
        page.premise(function(f"P({self.label} <= #)")(t), total, reason)
        return page.conclude()

    def borel_pmf(self, t: sympy.Symbol) -> Formula:
        page, length, n, served = self._borel("Probabilities")
        fits = sympy.Eq(sympy.floor(t / length), t / length) & (t > 0)
        value = sympy.Piecewise((served(t / length), fits), (0, True))
        reason = "It lasts a whole number of services."
        page.premise(function(f"P({self.label} = #)")(t), value, reason)
        return page.result()

    def no_density(self, t: sympy.Symbol) -> Formula:
        raise NoClosedForm(f"With constant service, {self.subject} has no density. Use pmf or cdf.")


def _ends_with(n: sympy.Expr, mean: sympy.Expr) -> sympy.Expr:
    """The probability of n − 1 Poisson arrivals, over n."""
    return mean ** (n - 1) * sympy.exp(-mean) / sympy.factorial(n)
