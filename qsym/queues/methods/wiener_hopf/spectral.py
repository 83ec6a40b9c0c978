"""The Wiener–Hopf method for continuous times, from Lindley's equation to the wait's transform.

The argument is the same whichever transform is rational. A subclass says how the kernel splits.
"""

from typing import Any

import sympy

from qsym.algebra.distribution_names import moment_name, quantity_function
from qsym.algebra.letters import free_name
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.algebra.roots import Roots, root_between, roots_of
from qsym.algebra.roots.binding import bind
from qsym.algebra.series import taylor
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, atoms, is_infinite_discrete
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Obligation, Step, Tends, value_of
from qsym.formula.derivation import kept_names
from qsym.queues.checks import HasMoment, Termwise
from qsym.queues.methods.lindley import SUBJECTS, is_bare
from qsym.queues.methods.wiener_hopf.factors import (
    IDLE,
    PLUS,
    SOJOURN,
    WAIT,
    Factorising,
    Factors,
    Zeros,
    in_powers,
    is_plain,
    power_weights,
)
from qsym.queues.ratios import RationalTransform, abscissa, ratio_of, transform
from qsym.queues.solver import moment_title


class Spectral(Factorising):
    """Continuous times, with a rational transform on at least one side."""

    by_service: bool
    """Whether the wait is written with the zeros on the left, or else with those on the right."""

    @cached_property
    def service(self) -> sympy.Expr:
        """S*(s)."""
        return transform(self.model.service, self.s)

    @cached_property
    def arrival_ratio(self) -> RationalTransform | None:
        return ratio_of(self.model.arrivals, self.s)

    @cached_property
    def service_ratio(self) -> RationalTransform | None:
        return ratio_of(self.model.service, self.s)

    def interarrival_at(self, argument: sympy.Expr) -> sympy.Expr:
        return self.interarrival.subs(self.s, argument)

    @cached_property
    def sides(self) -> tuple[sympy.Expr, sympy.Expr]:
        """The numerator and denominator of A*(−s)S*(s). Only a rational part has the latter."""
        s, arrivals = self.s, self.arrival_ratio
        interarrival = arrivals.at(-s) if arrivals else (self.interarrival_at(-s), 1)
        service = self.service_ratio.at(s) if self.service_ratio else (self.service, 1)
        return interarrival[0] * service[0], interarrival[1] * service[1]

    @cached_property
    def tie(self) -> sympy.Expr:
        """The probability that a service time and an interarrival time are both 0."""
        pairs = (self.service_ratio, self.model.service), (self.arrival_ratio, self.model.arrivals)
        known = [ratio.at_infinity for ratio, _ in pairs if ratio]
        if 0 in known:
            return sympy.S.Zero
        return sympy.Mul(*known, *(_mass_at_zero(time) for ratio, time in pairs if not ratio))

    def zeros(self, side: str) -> Roots:
        """The kernel's zeros in an open half-plane. Rouché's theorem gives their number."""
        above, below = self.sides
        left = side == "left"
        rational = self.service_ratio if left else self.arrival_ratio
        assert rational
        count, letter = (rational.degree, "r") if left else (rational.degree - 1, "q")
        letter = free_name(letter, self.parameters)
        return roots_of(below - above, self.s, side, count, letter, below)

    @property
    def denominator(self) -> sympy.Expr:
        return self.sides[1]

    def zero_sets(self) -> tuple[sympy.Expr, Roots]:
        """The kernel's numerator, and its zeros on the side where they are finitely many."""
        return self.sides[1] - self.sides[0], self.zeros("left" if self.service_ratio else "right")

    def split(self, d: Derivation, kernel: sympy.Expr) -> tuple[Zeros, sympy.Expr]:
        """Write Ψ⁺ and Ψ⁻. Return the zeros that they are made of, and Ψ⁺′(0)."""
        raise NotImplementedError

    def solution(self) -> sympy.Expr:
        """Ks/Ψ⁺(s), written out."""
        raise NotImplementedError

    @cached_property
    def factors(self) -> Factors:
        s, d = self.s, self.lindley("Wiener–Hopf factorisation")
        self.drift(d)
        x, u, cdf = d.symbol("x"), d.symbol("u"), function("F_{W}(#)")
        d.premise(
            cdf(x) + function("Y(#)")(x),
            sympy.Integral(cdf(x - u) * function("f_{U}(#)")(u), (u, -sympy.oo, sympy.oo)),
            f"Lindley's integral equation, extended to all ${x}$ by a function $Y$ that is 0 "
            f"unless ${x} < 0$.",
        )
        kernel = self.state_transforms(d)
        ratio = function("Phi^-(#)")(s) / function("Phi(#)")(s)
        reason = (
            f"Take Laplace transforms: $F_{{W}}$ becomes $Phi({s}) = W^*({s})/{s}$, and $Y$ "
            "becomes $Phi^-$."
        )
        d.premise(ratio, kernel, reason)
        above, below = self.sides
        value = (above - below) / below
        reason = "Substitute the transforms."
        d.derive(kernel, in_powers(d, value, s) if self.is_small else value, reason)
        zeros, slope = self.split(d, kernel)
        constant = self.liouville(d, "Phi Psi^+ = Phi^- Psi^-", WAIT(s), s / PLUS(s))
        plain, check = is_plain(zeros), Tends(WAIT(s), s, 0, 1)
        reason = "The constant follows from $W^*(0) = 1$."
        d.derive(constant, d.tidy(slope) if plain else slope, reason, check, abbreviation=not plain)
        return Factors(d, zeros, kernel, constant)

    @property
    def is_small(self) -> bool:
        """Whether the kernel is worth multiplying out, because it has short factors."""
        both = self.arrival_ratio and self.service_ratio
        return bool(both) and self.zeros("left").explicit(self.region) is not None

    def state_transforms(self, d: Derivation) -> sympy.Expr:
        """State A* and S*, and return the kernel in their names."""
        s, named = self.s, []
        stated: dict[sympy.Expr, sympy.Expr] = {}
        for label, value in (("A", self.interarrival), ("S", self.service)):
            own = quantity_function("lst", label)(s)
            named.append(value if is_bare(value) else own)
            stated |= {} if is_bare(value) else {own: value}
        reason = "The transforms of the interarrival and service times."
        d.premise(list(stated), list(stated.values()), reason)
        return named[0].subs(s, -s) * named[1] - 1

    @cached_property
    def wait_transform(self) -> Derivation:
        d = self.factors.derivation.continued("Transform of the wait")
        reason = "Substitute the constant and $Psi^+$."
        d.derive(WAIT(self.s), self.short(d, self.solution()), reason)
        return d

    def log_terms(self, polynomial: sympy.Expr, k: int) -> sympy.Expr:
        """What a factor of a transform adds to the cumulant of order k."""
        total = sympy.S.Zero
        for factor in sympy.Mul.make_args(polynomial):
            base, power = factor.as_base_exp()
            if base.has(self.s):
                rate = taylor(base.diff(self.s) / base, self.s, 0, k - 1)[-1]
                total += tidy(power * (-1) ** k * sympy.factorial(k - 1) * rate, self.region)
        return total

    def sojourn_transform(self) -> Formula:
        d, s = Derivation("Transform of the sojourn time", self.conditions), self.s
        wait = d.recall(self.wait_transform.result())
        d.premise(SOJOURN(s), wait * self.service, "The wait and the service are independent.")
        value = self.as_recalled(d, self.sojourn_value())
        return d.conclude("Multiply.", self.short(d, value))

    def sojourn_value(self) -> sympy.Expr:
        return self.solution() * self.service

    def idle_period(self) -> Distribution:
        return self.distribution(
            "I", moment=self.idle_moment, lst=self.idle_transform, sf=self.idle_tail
        )

    def idle_steps(self, title: str) -> tuple[Derivation, Step]:
        """An arrival ends an idle period if it does not wait, unless U is exactly 0."""
        d, s = self.factors.derivation.continued(title), self.s
        probability = (1 - self.tie) * self.factors.constant
        return d, self.write_idle(d, "lst", IDLE(s), WAIT(-s), probability)

    def idle_transform(self) -> Formula:
        d, stated = self.idle_steps("Transform of the idle period")
        value = d.resolve(stated.rhs, keep=kept_names(self.factors.derivation))
        return d.conclude("Substitute $Psi^-$.", self.short(d, value))

    def idle_moment(self, k: int) -> Formula | None:
        if k > 1:
            return None
        d, stated = self.idle_steps("Mean idle period")
        mean = -self.meaning(name("E[U]")) / ((1 - self.tie) * self.factors.constant)
        d.derive(
            "E[I]",
            self.short(d, mean),
            "The mean idle time per customer offsets the drift, and each arrival to an empty "
            "system ends one idle period.",
            HasMoment(stated.lhs, self.s, 1, RIGHT),
        )
        return d.result()

    def idle_tail(self) -> Formula | None:
        return None

    def decay_rate(self) -> Formula:
        d, s = self.factors.derivation.continued("Decay rate of the tail of the wait"), self.s
        if self.service_ratio is None:
            x = sympy.Dummy("x", positive=True)
            rising = self.interarrival_at(x) * self.service.subs(s, -x) - 1
            rate = root_between(rising, x, 0, abscissa(self.model.service, s), "x_0")
        else:
            own = self.factors.zeros
            left = own if self.by_service else self.zeros("left")
            rate = self.slowest(d, left, -s, s)
        d.derive(
            d.symbol("theta"),
            rate,
            "The tail falls like $e^{-theta t}$, where $-theta$ is the transform's nearest pole.",
            Equal(self.factors.kernel.subs(s, -RIGHT), 0),
            Holds(RIGHT, ">", 0),
        )
        return d.result()

    def atom(self, weight: sympy.Expr = sympy.S.One) -> dict[sympy.Expr, sympy.Expr]:
        """The atom of the wait at 0, times a weight."""
        mass = self.factors.derivation.resolve(self.factors.constant) * weight
        return {sympy.S.Zero: mass} if mass != 0 else {}

    # The number in the system follows from the distributional form of Little's law: more than n
    # are present if the customer who arrived n + 1 places back is still there.

    def outlasts(self, d: Derivation, first: sympy.Expr) -> tuple[sympy.Expr, Obligation]:
        """P(T > X + A₁ + ... + Aₙ), where X has the transform `first`, and its check."""
        raise NotImplementedError

    def count_sum(self, d: Derivation, label: str, image: sympy.Lambda) -> Any:
        """If the tail of the count is Σ cᵢaᵢⁿ, return Σ cᵢ·image(aᵢ); else None."""
        return None

    def count_moment_sum(
        self, d: Derivation, label: str, image: sympy.Lambda
    ) -> tuple[sympy.Expr, Obligation]:
        """`count_sum` for an image with its only pole at 1, and how to check it."""
        check = Termwise(quantity_function("sf", label)(self.n), self.n, image, RIGHT)
        return self.count_sum(d, label, image), check

    def count(self, label: str) -> Distribution:
        return self.distribution(
            label,
            moment=lambda k: self.count_moment(label, k),
            sf=lambda: self.count_tail(label).result(),
            pmf=lambda: self.count_masses(label),
            pgf=lambda: self.count_pgf(label),
        )

    def since_arrival(self, label: str) -> sympy.Expr:
        """The transform of the time since the last arrival."""
        return self.interarrival if label == "N_a" else self.rate * (1 - self.interarrival) / self.s

    def count_tail(self, label: str) -> Derivation:
        d, n = Derivation(f"Tail of {SUBJECTS[label]}", self.conditions), self.n
        value, check = self.outlasts(d, self.since_arrival(label))
        tail = quantity_function("sf", label)
        since = "a whole interarrival time" if label == "N_a" else "the time since the last arrival"
        d.premise(
            tail(n),
            function("P(T > A_0 + ... + A_{#})")(n),
            f"More than ${n}$ customers are present if the one who arrived ${n} + 1$ places back "
            f"is still there; $A_0$ is {since}.",
        )
        busy = value_of(self.prob_wait()) if label == "N_a" else self.load
        checks = [Equal(tail(sympy.S.Zero), busy), check]
        reason = (
            "Average over the interarrival times, which multiplies each residue by their "
            "transforms."
        )
        d.derive(tail(n), value, reason, *checks)
        return d

    def count_masses(self, label: str) -> Formula:
        d, n = self.count_tail(label).continued(f"Probabilities of {SUBJECTS[label]}"), self.n
        tail, mass = quantity_function("sf", label), quantity_function("pmf", label)(n)
        steps = sympy.Piecewise((1 - tail(0), sympy.Eq(n, 0)), (tail(n - 1) - tail(n), True))
        d.premise(mass, steps, "Each probability is the difference of two tails.")
        a = sympy.Dummy("a")
        rest = self.count_sum(d, label, bind(a, (1 - a) * a ** (n - 1)))
        if rest is not None:
            found = self.as_recalled(d, self.factors.constant)
            empty = d.tidy(1 - self.load) if label == "N" else found
            d.derive(mass, sympy.Piecewise((empty, sympy.Eq(n, 0)), (rest, True)), "Subtract.")
        return d.result()

    def count_pgf(self, label: str) -> Formula:
        d = self.count_tail(label).continued(f"Generating function of {SUBJECTS[label]}")
        z, a = self.z, sympy.Dummy("a")
        image = bind(a, 1 / (1 - z * a))
        total = self.count_sum(d, label, image)
        d.derive(
            quantity_function("pgf", label)(z),
            1 - (1 - z) * total,
            f"The tail probabilities have the generating function $(1 - G({z}))/(1 - {z})$. Sum "
            "their geometric series.",
            Termwise(quantity_function("sf", label)(self.n), self.n, image, (1 - RIGHT) / (1 - z)),
        )
        return d.result()

    def count_moment(self, label: str, k: int) -> Formula:
        if (label, k) == ("N", 1):
            return self.mean_number()
        d = self.count_tail(label).continued(moment_title(k, SUBJECTS[label]))
        image = power_weights(k)
        total, check = self.count_moment_sum(d, label, image)
        reason = (
            "Sum the tail probabilities, each weighted by the increase of the power at that point."
        )
        d.derive(moment_name(label, k), total, reason, check)
        return d.result()


def _mass_at_zero(time: Distribution) -> sympy.Expr:
    return value_of(time.cdf(0)) if is_infinite_discrete(time) else atoms(time).get(0, sympy.S.Zero)
