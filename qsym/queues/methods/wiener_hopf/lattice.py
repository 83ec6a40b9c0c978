"""The Wiener–Hopf method for times on a lattice.

The probabilities of the wait obey a linear recurrence, which its characteristic roots solve.
"""

import math
from dataclasses import dataclass

import sympy

from qsym.algebra.conditions import Condition, Conditions, merge
from qsym.algebra.distribution_names import moment_name, quantity_function
from qsym.algebra.layout import is_negative_term
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.algebra.rational import cancel
from qsym.algebra.region import sign
from qsym.algebra.roots import Roots, roots_of
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.isolation import MAX_DEGREE
from qsym.algebra.roots.polynomials import is_polynomial
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, as_count, finite_values, is_unknown, pgf_at, relabelled
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Tends
from qsym.queues.checks import HasMoment, Termwise, termwise
from qsym.queues.methods.lindley import SUBJECTS
from qsym.queues.methods.wiener_hopf.factors import (
    MINUS,
    PLUS,
    Factorising,
    Factors,
    in_powers,
    is_plain,
    power_weights,
)
from qsym.queues.model import QueueModel
from qsym.queues.ratios import as_ratio
from qsym.queues.solver import moment_title

_MAX_LISTED = 9


@dataclass(frozen=True)
class Increment:
    """The increment U = S − A of the random walk.

    E[x^(−U/unit)] = above/(inner·outer), with the poles of `inner` inside the unit circle.
    """

    unit: sympy.Expr
    transform: sympy.Expr
    above: sympy.Expr
    inner: sympy.Expr
    outer: sympy.Expr
    count: sympy.Expr
    masses: dict[int, sympy.Expr]
    """The distribution of U/unit, if it has finitely many values."""

    @property
    def equation(self) -> sympy.Expr:
        return self.inner * self.outer - self.above

    def check_size(self) -> None:
        span = sympy.S(max(self.masses) - min(self.masses)) if self.masses else self.count
        if span.is_number and span > MAX_DEGREE:
            raise TooLarge(
                f"These times span {span} steps of their lattice, past the limit of {MAX_DEGREE}. "
                "Round them to a coarser one."
            )


def increment(model: QueueModel, x: sympy.Symbol) -> Increment | None:
    interarrivals, jobs = map(finite_values, model.times)
    if interarrivals and jobs:
        return _finite(interarrivals, jobs, x)
    if any(is_unknown(time) or not (as_count(time) or finite_values(time)) for time in model.times):
        return None
    counts = [
        count[0] for time in model.times if not finite_values(time) and (count := as_count(time))
    ]
    shares = [
        cancel(value / counts[0]) for value in (*counts, *(interarrivals or ()), *(jobs or ()))
    ]
    if not all(share.is_Rational for share in shares):
        return None
    unit = counts[0] * _divisor(shares)
    interarrival, service = in_steps(model.arrivals, x, unit), in_steps(model.service, 1 / x, unit)
    own, other = as_ratio(service, x), as_ratio(interarrival, x)
    if own is None:
        return None
    top, outer = (other.top, other.bottom) if other else (interarrival, sympy.S.One)
    shared = min(_order(top, x), _order(own.bottom, x))
    above, inner = own.top * top / x**shared, own.bottom / x**shared
    return Increment(unit, interarrival * service, above, inner, outer, own.degree - shared, {})


def in_steps(time: Distribution, x: sympy.Expr, unit: sympy.Expr) -> sympy.Expr:
    """The generating function of a time that is counted in units."""
    values = finite_values(time)
    if values is None:
        step, count = as_count(time) or (sympy.S.One, time)
        return pgf_at(count, x ** cancel(step / unit))
    return sympy.Add(*(p * x ** cancel(value / unit) for value, p in values.items()))


def _divisor(numbers: list[sympy.Expr]) -> sympy.Expr:
    """The greatest positive fraction of which all these fractions are whole multiples."""
    return sympy.Rational(math.gcd(*(x.p for x in numbers)), math.lcm(*(x.q for x in numbers)))


def _order(product: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    return sympy.S(product.as_powers_dict().get(x, 0))


def _finite(interarrivals: dict, jobs: dict, x: sympy.Symbol) -> Increment | None:
    pairs = [
        (service - interarrival, p * q)
        for service, p in jobs.items()
        for interarrival, q in interarrivals.items()
    ]
    first = max((u for u, _ in pairs), key=lambda u: (u != 0, bool(u.is_positive)))
    shares = [cancel(u / first) for u, _ in pairs] if first.is_positive else [sympy.nan]
    if not all(share.is_Rational for share in shares):
        return None
    grain = _divisor(shares)
    grouped: dict[int, sympy.Expr] = {}
    for share, (_, p) in zip(shares, pairs, strict=True):
        grouped[int(share / grain)] = grouped.get(int(share / grain), 0) + p
    masses, top = dict(sorted(grouped.items())), max(grouped)
    unit, (origin, *_) = tidy(first * grain), interarrivals
    services = sympy.Add(*(p * x ** cancel((origin - v) / unit) for v, p in jobs.items()))
    transform = services * sympy.Add(
        *(p * x ** cancel((v - origin) / unit) for v, p in interarrivals.items())
    )
    above = sympy.Add(*(p * x ** (top - j) for j, p in masses.items()))
    return Increment(unit, transform, above, x**top, sympy.S.One, sympy.S(top), masses)


class Lattice(Factorising):
    """The increment of the random walk takes only multiples of one step."""

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.is_single_line and increment(model, sympy.Dummy("x")) is not None

    x = cached_property(lambda self: free_symbol("x", self.parameters))

    @cached_property
    def walk(self) -> Increment:
        found = increment(self.model, self.x)
        assert found
        found.check_size()
        return found

    @property
    def label(self) -> str:
        """The letter for the wait, counted in steps of the lattice."""
        return "W" if self.walk.unit == 1 else "J"

    @property
    def pgf(self) -> sympy.Expr:
        return quantity_function("pgf", self.label)

    @property
    def denominator(self) -> sympy.Expr:
        return self.walk.inner * self.walk.outer

    def zero_sets(self) -> tuple[sympy.Expr, Roots]:
        """The characteristic polynomial, and its roots inside the unit circle."""
        equation, count = self.walk.equation, self.walk.count
        anchor = None if is_polynomial(equation, self.x) else self.denominator
        return equation, roots_of(equation, self.x, "inside", count, "sigma", anchor)

    @property
    def conditions(self) -> Conditions:
        """With symbolic probabilities, stability reads best as a comparison of the two means."""
        slack = sympy.expand(1 / self.rate - self.mean_service)
        if not slack.free_symbols or sympy.denom(sympy.together(slack)).free_symbols:
            return super().conditions
        short = sympy.Add(*(-term for term in sympy.Add.make_args(slack) if is_negative_term(term)))
        if short == 0 or slack + short == 0 or sign(slack) is not None:
            return super().conditions
        return merge(self.model.conditions, [Condition(short < slack + short, stability=True)])

    def balance(self, d: Derivation) -> sympy.Expr:
        """Write the recurrence for the probabilities, and return its characteristic function."""
        x, n, j, walk = self.x, self.n, d.symbol("j", integer=True), self.walk
        step = "U" if walk.unit == 1 else "V"
        if walk.unit != 1:
            counted, timed = ([d.symbol(c) for c in letters] for letters in ("JV", "WU"))
            steps = counted, [time / walk.unit for time in timed]
            d.premise(*steps, "Count time in steps of the lattice.")
        probability, p = quantity_function("pmf", step), function("p_{#}")
        inflow, when = sympy.Sum(probability(n - j) * p(j), (j, 0, sympy.oo)), n >= 1
        emptying = sympy.Sum(quantity_function("cdf", step)(-j) * p(j), (j, 0, sympy.oo))
        if walk.masses and max(walk.masses) - min(walk.masses) < _MAX_LISTED:
            masses = walk.masses
            d.derive(
                [probability(u) for u in masses],
                list(masses.values()),
                "Sum over the pairs of a service time and an interarrival time that have each "
                "difference.",
                Equal(sum(probability(u) * x**-u for u in masses), walk.transform),
            )
            inflow, when = sum(mass * p(n - u) for u, mass in masses.items()), n >= max(masses)
            falls = (sum(m for u, m in masses.items() if u <= -i) for i in range(1 - min(masses)))
            emptying = sum(d.tidy(fall) * p(i) for i, fall in enumerate(falls))
        kept = (
            f"In the steady state, the recursion preserves the probabilities $p_{{{n}}} = "
            f"P({self.label} = {n})$."
        )
        d.premise(p(n), inflow, kept, when=when)
        d.premise(p(0), emptying, "The probability of all negative values collects at 0.")
        return function(f"E[#^{{-{step}}}]")(x)

    @cached_property
    def factors(self) -> Factors:
        d, x, walk = self.lindley("Wiener–Hopf factorisation on a lattice"), self.x, self.walk
        self.drift(d)
        characteristic, y = self.balance(d), sympy.Dummy("y")
        reason = f"The power ${x}^{{{self.n}}}$ solves the recurrence if this function equals 1."
        d.premise(characteristic, walk.transform, reason)
        kernel, value = characteristic - 1, -walk.equation / self.denominator
        roots = self.zero_sets()[1]
        if roots.explicit(self.region) is not None:
            value = in_powers(d, value, x)
        d.derive(kernel, value, "The numerator is the characteristic polynomial.")
        zeros = self.written_out(d, roots, "sigma", "inside the unit circle")
        plus = (x - 1) * zeros.product(x - y, y) / walk.inner
        pair = [plus, plus / kernel]
        d.derive(
            [PLUS(x), MINUS(x)],
            [in_powers(d, part, x) for part in pair] if is_plain(zeros) else pair,
            "Write the kernel as $Psi^+/Psi^-$: the zero at 1 and the zeros and poles inside the "
            "unit circle go to $Psi^+$, and the rest to $Psi^-$.",
            Equal(PLUS(x), kernel * MINUS(x)),
            Equal(PLUS(x), plus),
        )
        z = self.z
        product = f"G_{{{self.label}}}(1/{x}) Psi^+({x})/({x} - 1)"
        constant = self.liouville(d, product, self.pgf(z), (1 / z - 1) / PLUS(1 / z))
        slope = zeros.product(1 - y, y) / walk.inner.subs(x, 1)
        plain, check = is_plain(zeros), Tends(self.pgf(z), z, 1, 1)
        reason = "The constant follows because the probabilities sum to 1."
        d.derive(constant, d.tidy(slope) if plain else slope, reason, check, abbreviation=not plain)
        return Factors(d, zeros, kernel, constant)

    @cached_property
    def reversed_poles(self) -> sympy.Expr:
        return tidy(self.z**self.walk.count * self.walk.inner.subs(self.x, 1 / self.z))

    @cached_property
    def wait_transform(self) -> Derivation:
        d = self.factors.derivation.continued("Generating function of the wait")
        y = sympy.Dummy("y")
        below = self.factors.zeros.product(1 - y * self.z, y)
        value = self.factors.constant * self.reversed_poles / below
        value = in_powers(d, value, self.z) if is_plain(self.factors.zeros) else value
        d.derive(self.pgf(self.z), value, "Substitute $Psi^+$.")
        return d

    def moment_check(self, k: int, moment: sympy.Expr) -> HasMoment:
        return HasMoment(self.pgf(sympy.exp(-self.s * self.walk.unit)), self.s, k, moment)

    def cumulant(self, k: int) -> sympy.Expr:
        """Each zero adds the cumulant of a geometric distribution; each pole subtracts one."""
        y, z = sympy.Dummy("y"), self.z
        zero, poles = y / (1 - y), z * self.reversed_poles.diff(z) / self.reversed_poles
        for _ in range(k - 1):
            zero, poles = cancel(y * zero.diff(y)), cancel(z * poles.diff(z))
        total = self.factors.zeros.sum(tidy(zero), y) + tidy(poles.subs(z, 1), self.region)
        return self.walk.unit**k * total

    def inverse(self, tail: bool) -> Formula:
        x, n, z, y = self.x, self.n, self.z, sympy.Dummy("y")
        d = self.wait_transform.continued(f"{'Tail' if tail else 'Probabilities'} of the wait")
        constant, inner = self.factors.constant, self.walk.inner
        body = tidy(inner / (1 - x) if tail else inner / x) * x**n
        terms = sympy.Add.make_args(self.factors.zeros.residues(body, x))
        value = sympy.Add(*(self.short(d, constant * term) for term in terms))
        image = bind(y, 1 / (1 - z * y))
        if tail:
            check = Termwise(RIGHT, n, image, (1 - self.pgf(z)) / (1 - z))
            reason = "Expand in partial fractions, and sum the tail of each."
            d.derive(quantity_function("sf", self.label)(n), value, reason, check)
            return d.result()
        mass = quantity_function("pmf", self.label)(n)
        reason = "Expand in partial fractions, which gives a geometric sequence for each root."
        if inner.subs(x, 0) == 0:
            d.derive(mass, value, reason, Termwise(RIGHT, n, image, self.pgf(z)))
            return d.result()
        check = Termwise(RIGHT, n, bind(y, z * y / (1 - z * y)), self.pgf(z) - constant)
        d.derive(function("p_{#}")(n), value, reason, check, when=n >= 1)
        cases = (self.short(d, constant), sympy.Eq(n, 0)), (value, True)
        reason = f"The probability of 0 is the constant ${constant}$."
        d.premise(mass, sympy.Piecewise(*cases), reason)
        return d.result()

    @cached_property
    def counted_wait(self) -> Distribution:
        return self.distribution(
            self.label,
            "the waiting time" + " in steps of the lattice" * (self.label == "J"),
            moment=self.wait_moment if self.label == "W" else None,
            pgf=self.wait_transform.result,
            pmf=lambda: self.inverse(tail=False),
            sf=lambda: self.inverse(tail=True),
        )

    def wait(self) -> Distribution:
        return self.in_time("W", self.counted_wait)

    def in_time(self, label: str, steps: Distribution) -> Distribution:
        """Convert a number of steps of the lattice into a time."""
        return steps if self.walk.unit == 1 else relabelled(self.walk.unit * steps, label)

    def sojourn(self) -> Distribution:
        service, unit = self.model.service, self.walk.unit
        if unit != 1 and not finite_values(service) and (found := as_count(service)):
            steps = cancel(found[0] / unit) * found[1]
            return self.in_time("T", self.counted_wait + steps)
        return relabelled(self.wait() + service, "T")

    def decay_rate(self) -> Formula:
        d = self.factors.derivation.continued("Decay rate of the tail of the wait")
        y = sympy.Dummy("y")
        largest = -self.slowest(d, self.factors.zeros, -y, y)
        d.derive(
            d.symbol("theta"),
            sympy.log(self.short(d, 1 / largest)) / self.walk.unit,
            "The tail falls like $e^{-theta t}$, where the largest root determines $theta$.",
            Equal(self.factors.kernel.subs(self.x, sympy.exp(-RIGHT * self.walk.unit)), 0),
            Holds(RIGHT, ">", 0),
        )
        return d.result()

    def idle_period(self) -> Distribution:
        label = "I" if self.walk.unit == 1 else "L"
        pgf = self.idle_pgf if self.walk.masses else self.idle_by_factor
        steps = self.distribution(label, "the idle period", pgf=lambda: pgf(label))
        return self.in_time("I", steps)

    def idle_by_factor(self, label: str) -> Formula:
        d, z = self.factors.derivation.continued("Generating function of the idle period"), self.z
        x, y, walk = self.x, sympy.Dummy("y"), self.walk
        ends, pgf = name("P(Y > 0)"), quantity_function("pgf", label)(z)
        self.write_idle(d, "pgf", pgf, self.pgf(1 / z), ends)
        known = tidy(walk.equation / walk.outer)
        value = 1 - (known / known.subs(x, 0)).subs(x, z) / self.factors.zeros.product(1 - z / y, y)
        shape = (1 - RIGHT) * MINUS(z) / (z - 1)
        d.derive(
            pgf,
            self.short(d, value),
            f"Substitute $Psi^-$; ${ends}$ follows because an idle period is never 0.",
            Equal(shape, (1 - pgf.func(y)) * MINUS(y) / (y - 1)),
            Tends(RIGHT, z, 0, 0),
        )
        return d.result()

    def idle_pgf(self, label: str) -> Formula:
        d = Derivation("Generating function of the idle period", self.conditions)
        z, masses = self.z, self.walk.masses
        p = d.recall(self.inverse(tail=False)).func
        depths = range(1, 1 - min(masses))
        cut = [sum(p(-j - i) * mass for j, mass in masses.items() if -j >= i) for i in depths]
        d.premise(
            quantity_function("pgf", label)(z),
            sum(c * z**i for i, c in zip(depths, cut, strict=True)) / sum(cut),
            "An idle period is the amount that Lindley's recursion cuts off below 0, given that "
            "it is positive.",
        )
        return d.result()

    # The number in the system. A customer who leaves just as another arrives is not counted.

    @property
    def interarrival_pgf(self) -> sympy.Expr:
        return in_steps(self.model.arrivals, self.x, self.walk.unit)

    def count(self, label: str) -> Distribution:
        if any(
            not p.exp.is_integer for p in self.interarrival_pgf.atoms(sympy.Pow) if p.base == self.x
        ):
            raise NoClosedForm(
                "The distribution of the number needs interarrival times that lie on the lattice "
                "of the wait."
            )
        return self.distribution(
            label,
            discrete=True,
            moment=lambda k: self.count_moment(label, k),
            sf=lambda: self.count_tail(label),
        )

    def averaged(
        self, d: Derivation, lhs: sympy.Expr, weight: sympy.Expr, reason: str
    ) -> sympy.Expr:
        """A step that replaces each power x^n in the tail of the wait by a weight."""
        wait = d.recall(self.inverse(tail=True))
        value = termwise(d.steps[-1].rhs, self.n, lambda root: weight.subs(self.x, root))
        d.derive(lhs, value, reason, Termwise(wait, self.n, bind(self.x, weight), RIGHT))
        return lhs

    def lead(self, label: str) -> sympy.Expr:
        """The pgf of the time since the last arrival, over that of an interarrival time."""
        age = self.rate * self.walk.unit * (1 - self.interarrival_pgf) / (1 - self.x)
        return sympy.S.One if label == "N_a" else age / self.interarrival_pgf

    def count_tail(self, label: str) -> Formula:
        d, n = Derivation(f"Tail of {SUBJECTS[label]}", self.conditions), self.n
        since = "a whole interarrival time" if label == "N_a" else "the time since the last arrival"
        behind = self.averaged(
            d,
            function("P(W > A_1 + ... + A_{#})")(n),
            self.lead(label) * self.interarrival_pgf**n,
            f"Average the tail of the wait over ${n}$ interarrival times, of which $A_1$ is "
            f"{since}.",
        )
        cases = [(self.load, sympy.Eq(n, 0))] * (label == "N")
        d.premise(
            quantity_function("sf", label)(n),
            sympy.Piecewise(*cases, (behind, True)),
            f"More than ${n}$ customers are present if the one who arrived ${n}$ places back is "
            "still waiting.",
        )
        return d.result()

    def count_moment(self, label: str, k: int) -> Formula:
        if (label, k) == ("N", 1):
            return self.mean_number()
        d = Derivation(moment_title(k, SUBJECTS[label]), self.conditions)
        timed = int(label == "N")
        total = self.averaged(
            d,
            d.symbol("m") if timed else moment_name(label, k),
            self.lead(label) * (call(power_weights(k), self.interarrival_pgf) - timed),
            "Sum the tail probabilities, each weighted by the increase of the power at that point.",
        )
        if timed:
            reason = "Add the first term, $P(N > 0)$, which is the load."
            d.premise(moment_name(label, k), self.load + total, reason)
        return d.result()
