"""What all methods for G/G/1 share: Lindley's random walk, and what follows from the wait."""

from collections.abc import Callable
from typing import Any, ClassVar

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.distribution_names import law_function, moment_name
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function
from qsym.algebra.roots import Listed, Roots
from qsym.algebra.roots.polynomials import coefficients, is_polynomial
from qsym.algebra.special import close
from qsym.distributions import Atoms, Derived, Distribution, lst_at, moment_of
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, at_argument
from qsym.queues.solver import Lossless, moment_title

Zeros = Roots | Listed
COUNTS = {"N": "the number in the system", "N_a": "the number that an arrival finds"}
TIMES = {"W": "the waiting time", "T": "the sojourn time"}


class NamedRoots(Listed):
    """Roots that stand in formulas by their names."""


def is_plain(zeros: Zeros) -> bool:
    """Whether the zeros are rational in the parameters, so that formulas can be factored."""
    return type(zeros) is Listed


def in_powers(page: Derivation, expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Factored, with each factor ordered by the powers of the variable."""

    def ordered(factor: sympy.Expr) -> sympy.Expr:
        base, power = factor.as_base_exp()
        if not (base.is_Add and base.has(x) and is_polynomial(base, x)):
            return factor
        terms = coefficients(base, x)
        return sympy.Add(*(page.tidy(c) * x**k for k, c in enumerate(terms))) ** power

    return sympy.Mul(*map(ordered, sympy.Mul.make_args(page.tidy(expr))))


def is_bare(transform: sympy.Expr) -> bool:
    """Whether it is only a name."""
    return isinstance(transform, AppliedUndef)


class SingleLine(Lossless):
    """One server, first come first served, with independent gaps and services."""

    offers: ClassVar[tuple[str, ...]] = (
        *Lossless.offers,
        *("prob_empty", "prob_wait", "decay_rate"),
        *("number", "number_at_arrivals", "wait", "sojourn"),
    )

    @cached_property
    def parameters(self) -> sympy.Tuple:
        return sympy.Tuple(
            *sympy.ordered(self.model.arrivals._symbols | self.model.service._symbols)
        )

    @cached_property
    def region(self) -> tuple[sympy.Basic, ...]:
        return relations(self.conditions)

    def letter(self, wanted: str, **assumptions: bool) -> sympy.Symbol:
        """A symbol whose name is no parameter's."""
        return free_symbol(wanted, self.parameters, **assumptions)

    s = cached_property(lambda self: self.letter("s"))
    z = cached_property(lambda self: self.letter("z"))
    t = cached_property(lambda self: self.letter("t", nonnegative=True))
    n = cached_property(lambda self: self.letter("n", nonnegative=True, integer=True))

    @cached_property
    def gap(self) -> sympy.Expr:
        """A*(s)."""
        return close(lst_at(self.model.arrivals, self.s))

    def page(self, title: str) -> Derivation:
        return Derivation(title, self.conditions)

    def law(
        self,
        label: str,
        subject: str,
        *,
        moment: Callable[[int], Formula | None] | None = None,
        atoms: Callable[[], Atoms] | None = None,
        discrete: bool = False,
        **sources: Callable[[], Formula | None],
    ) -> Distribution:
        """A law from functions that each give a Formula in this solver's own variable."""
        discrete = discrete or "pgf" in sources or "pmf" in sources
        variables = {"lst": self.s, "pgf": self.z}

        def source(role: str) -> Any:
            own = variables.get(role, self.n if discrete else self.t)
            return lambda x: _at(sources[role](), own, x)

        if "sf" in sources:
            sources["cdf"] = lambda: _complement(sources["sf"](), label)
        given = {role: source(role) for role in sources}
        return Derived(
            label,
            subject,
            self.conditions,
            atoms=atoms,
            discrete=discrete,
            symbols=self.parameters,
            moment=moment,
            **given,
        )

    def lindley(self, title: str) -> Derivation:
        page, n, wait = self.page(title), self.n, function("W_{#}")
        page.premise(
            wait(n + 1),
            sympy.Max(0, wait(n) + function("U_{#}")(n), evaluate=False),
            "Lindley's recursion, in which $U = S - A$ is a service less the next gap.",
        )
        return page

    def drift(self, page: Derivation) -> None:
        drift = self.mean_service - moment_of(self.model.arrivals)
        page.derive(
            "E[U]",
            page.tidy(drift),
            "The waits settle if the walk drifts down, which is the stability condition.",
            Equal(RIGHT, drift),
            Holds(RIGHT, "<", 0),
        )

    def written_out(self, page: Derivation, roots: Roots, letter: str, where: str) -> Zeros:
        """The roots in radicals, as steps, if they have distinct real ones; else as they are."""
        found = roots.explicit(self.region) if roots.size != 0 else []
        if found is None or len(set(found)) < len(found) or any(r.has(sympy.I) for r in found):
            return NamedRoots([roots.sum(self.s, self.s)]) if roots.size == 1 else roots
        if not any(_has_radical(root) for root in found):
            return Listed(found)
        zone = roots.zone
        members: list[sympy.Expr] = []
        assert zone is not None
        for place, root in enumerate(found, 1):
            facts = {"real" if zone.circle else "negative" if zone.side < 0 else "positive": True}
            label = self.letter(f"{letter}_{place}" if len(found) > 1 else letter, **facts)
            size = RIGHT**2 - 1 if zone.circle else RIGHT
            reason = f"Of the zeros, Rouché's theorem puts {len(found)} {where}; this is one."
            if len(found) == 1:
                reason = f"By Rouché's theorem there is one zero {where}."
            page.derive(
                label,
                root,
                "This is another." if members else reason,
                Equal(roots.equation(RIGHT), 0),
                Holds(zone.side * size, ">", 0),
                abbreviation=True,
            )
            members.append(label)
        return NamedRoots(members)

    def wait_moment(self, k: int) -> Formula:
        raise NotImplementedError

    def mean_wait(self) -> Formula:
        return self.wait_moment(1)

    def sojourn_moment(self, k: int) -> Formula:
        if k == 1:
            return self.mean_sojourn()
        page = self.page(moment_title(k, "the sojourn time"))
        waits = [1, *(page.recall(self.wait_moment(j)) for j in range(1, k + 1))]
        services = [1, *(moment_of(self.model.service, j) for j in range(1, k + 1))]
        total = sum(sympy.binomial(k, j) * waits[j] * services[k - j] for j in range(k + 1))
        reason = "The wait and the service are independent: expand the power of their sum."
        page.premise(moment_name("T", k), total, reason)
        return page.result()

    def prob_empty(self) -> Formula:
        page = self.page("Probability of an empty system")
        law = page.premise(
            "P_empty", 1 - self.load, "By Little's law the server is busy for the rest."
        )
        page.derive(law.lhs, page.tidy(law.rhs), "Simplify.")
        return page.result()


def _at(formula: Formula | None, own: sympy.Symbol, x: sympy.Symbol) -> Formula | None:
    return formula if formula is None or own == x else at_argument(formula, own, x)


def _complement(tail: Formula | None, label: str) -> Formula | None:
    """The distribution function, in the names that the tail is written in."""
    if tail is None or tail._shown()[0].has(sympy.Piecewise):
        return None
    page = Derivation(tail._title.replace("Tail", "Distribution function"))
    known = page.recall(tail)
    below = law_function("cdf", label)(*known.args)
    page.premise(below, 1 - known, "The two events are complementary.")
    page.derive(below, 1 - page.steps[-2].rhs, "Put it in.")
    return page.result()


def _has_radical(expr: sympy.Expr) -> bool:
    return any(not power.exp.is_integer for power in expr.atoms(sympy.Pow))
