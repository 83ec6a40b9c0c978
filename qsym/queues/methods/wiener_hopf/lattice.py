"""Times on a lattice: the wait obeys a linear recurrence, solved by its characteristic roots."""

import sympy

from qsym.algebra.conditions import Condition, Conditions, merge
from qsym.algebra.distribution_names import law_function
from qsym.algebra.layout import is_negative_term
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.algebra.rational import cancel
from qsym.algebra.region import sign
from qsym.algebra.roots import Roots, roots_of
from qsym.algebra.roots.binding import bind
from qsym.algebra.roots.polynomials import is_polynomial
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, finite_values
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Tends
from qsym.queues.checks import HasMoment, Termwise
from qsym.queues.methods.lindley import in_powers, is_plain
from qsym.queues.methods.wiener_hopf.factors import MINUS, PLUS, Factorising, Factors
from qsym.queues.methods.wiener_hopf.increments import Increment, as_count, increment
from qsym.queues.model import QueueModel

_MAX_LISTED = 9


class Lattice(Factorising):
    """The wait, the sojourn and the idle period."""

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.is_single_line and increment(model, sympy.Dummy("x")) is not None

    x = cached_property(lambda self: self.letter("x"))

    @cached_property
    def walk(self) -> Increment:
        found = increment(self.model, self.x)
        assert found
        found.check_size()
        return found

    @property
    def label(self) -> str:
        """The wait in steps of the lattice."""
        return "W" if self.walk.unit == 1 else "J"

    @property
    def pgf(self) -> sympy.Expr:
        return law_function("pgf", self.label)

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

    def balance(self, page: Derivation) -> sympy.Expr:
        """Write the recurrence for the probabilities, and return its characteristic function."""
        x, n, j, walk = self.x, self.n, self.letter("j", integer=True), self.walk
        step = "U" if walk.unit == 1 else "V"
        if walk.unit != 1:
            counted, timed = ([self.letter(c) for c in letters] for letters in ("JV", "WU"))
            steps = counted, [time / walk.unit for time in timed]
            page.premise(*steps, "Count time in steps of the lattice.")
        chance, p = law_function("pmf", step), function("p_{#}")
        inflow, when = sympy.Sum(chance(n - j) * p(j), (j, 0, sympy.oo)), n >= 1
        emptying = sympy.Sum(law_function("cdf", step)(-j) * p(j), (j, 0, sympy.oo))
        if walk.masses and max(walk.masses) - min(walk.masses) < _MAX_LISTED:
            masses = walk.masses
            page.derive(
                [chance(u) for u in masses],
                list(masses.values()),
                "Add up the pairs of a service and a gap that have each difference.",
                Equal(sum(chance(u) * x**-u for u in masses), walk.transform),
            )
            inflow, when = sum(mass * p(n - u) for u, mass in masses.items()), n >= max(masses)
            falls = (sum(m for u, m in masses.items() if u <= -i) for i in range(1 - min(masses)))
            emptying = sum(page.tidy(fall) * p(i) for i, fall in enumerate(falls))
        kept = f"The recursion keeps the probabilities $p_{{{n}}} = P({self.label} = {n})$."
        page.premise(p(n), inflow, kept, when=when)
        page.premise(p(0), emptying, "All that would be negative collects at 0.")
        return function(f"E[#^{{-{step}}}]")(x)

    @cached_property
    def factors(self) -> Factors:
        page, x, walk = self.lindley("Wiener–Hopf factorisation on a lattice"), self.x, self.walk
        self.drift(page)
        characteristic, y = self.balance(page), sympy.Dummy("y")
        reason = f"The power ${x}^{{{self.n}}}$ solves the recurrence where this is 1."
        page.premise(characteristic, walk.transform, reason)
        kernel, value = characteristic - 1, -walk.equation / self.denominator
        roots = self.zero_sets()[1]
        if roots.explicit(self.region) is not None:
            value = in_powers(page, value, x)
        page.derive(kernel, value, "Above the line stands the characteristic polynomial.")
        zeros = self.written_out(page, roots, "sigma", "inside the unit circle")
        plus = (x - 1) * zeros.product(x - y, y) / walk.inner
        pair = [plus, plus / kernel]
        page.derive(
            [PLUS(x), MINUS(x)],
            [in_powers(page, part, x) for part in pair] if is_plain(zeros) else pair,
            "Write it as $Psi^+/Psi^-$: the zero at 1 and the zeros and poles inside the unit "
            "circle go to $Psi^+$, and the rest to $Psi^-$.",
            Equal(PLUS(x), kernel * MINUS(x)),
            Equal(PLUS(x), plus),
        )
        z = self.z
        product = f"G_{{{self.label}}}(1/{x}) Psi^+({x})/({x} - 1)"
        constant = self.liouville(page, product, self.pgf(z), (1 / z - 1) / PLUS(1 / z))
        slope = zeros.product(1 - y, y) / walk.inner.subs(x, 1)
        page.derive(
            constant,
            page.tidy(slope) if is_plain(zeros) else slope,
            "The constant follows because the probabilities sum to 1.",
            Tends(self.pgf(self.z), self.z, 1, 1),
            abbreviation=not is_plain(zeros),
        )
        return Factors(page, zeros, kernel, constant)

    @cached_property
    def reversed_poles(self) -> sympy.Expr:
        return tidy(self.z**self.walk.count * self.walk.inner.subs(self.x, 1 / self.z))

    @cached_property
    def wait_transform(self) -> Derivation:
        page, y = self.factors.page.continued("Generating function of the wait"), sympy.Dummy("y")
        below = self.factors.zeros.product(1 - y * self.z, y)
        value = self.factors.constant * self.reversed_poles / below
        value = in_powers(page, value, self.z) if is_plain(self.factors.zeros) else value
        page.derive(self.pgf(self.z), value, "Put in $Psi^+$.")
        return page

    def moment_check(self, k: int, moment: sympy.Expr) -> HasMoment:
        return HasMoment(self.pgf(sympy.exp(-self.s * self.walk.unit)), self.s, k, moment)

    def cumulant(self, k: int) -> sympy.Expr:
        """Each zero adds the cumulant of a geometric law, and each pole takes one away."""
        y, z = sympy.Dummy("y"), self.z
        zero, poles = y / (1 - y), z * self.reversed_poles.diff(z) / self.reversed_poles
        for _ in range(k - 1):
            zero, poles = cancel(y * zero.diff(y)), cancel(z * poles.diff(z))
        total = self.factors.zeros.sum(tidy(zero), y) + tidy(poles.subs(z, 1), self.region)
        return self.walk.unit**k * total

    def inverse(self, tail: bool) -> Formula:
        x, n, z, y = self.x, self.n, self.z, sympy.Dummy("y")
        page = self.wait_transform.continued(f"{'Tail' if tail else 'Probabilities'} of the wait")
        constant, inner = self.factors.constant, self.walk.inner
        body = tidy(inner / (1 - x) if tail else inner / x) * x**n
        terms = sympy.Add.make_args(self.factors.zeros.residues(body, x))
        value = sympy.Add(*(self.short(page, constant * term) for term in terms))
        image = bind(y, 1 / (1 - z * y))
        if tail:
            check = Termwise(RIGHT, n, image, (1 - self.pgf(z)) / (1 - z))
            page.derive(
                law_function("sf", self.label)(n),
                value,
                "Expand in partial fractions, and sum the tail of each.",
                check,
            )
            return page.result()
        mass = law_function("pmf", self.label)(n)
        reason = "Expand in partial fractions: a geometric sequence for each root."
        if inner.subs(x, 0) == 0:
            page.derive(mass, value, reason, Termwise(RIGHT, n, image, self.pgf(z)))
            return page.result()
        check = Termwise(RIGHT, n, bind(y, z * y / (1 - z * y)), self.pgf(z) - constant)
        page.derive(function("p_{#}")(n), value, reason, check, when=n >= 1)
        cases = (self.short(page, constant), sympy.Eq(n, 0)), (value, True)
        page.premise(mass, sympy.Piecewise(*cases), f"At 0 it is the constant ${constant}$.")
        return page.result()

    @cached_property
    def counted_wait(self) -> Distribution:
        return self.law(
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
        """From a number of steps of the lattice."""
        return steps if self.walk.unit == 1 else (self.walk.unit * steps)._restated(label=label)

    def sojourn(self) -> Distribution:
        service, unit = self.model.service, self.walk.unit
        if unit != 1 and not finite_values(service) and (found := as_count(service)):
            steps = cancel(found[0] / unit) * found[1]
            return self.in_time("T", self.counted_wait + steps)
        return (self.wait() + service)._restated(label="T")

    def decay_rate(self) -> Formula:
        page = self.factors.page.continued("Decay rate of the tail of the wait")
        y = sympy.Dummy("y")
        largest = -self.slowest(page, self.factors.zeros, -y, y)
        page.derive(
            self.letter("theta"),
            sympy.log(self.short(page, 1 / largest)) / self.walk.unit,
            "The tail falls like $e^{-theta t}$, as the largest root says.",
            Equal(self.factors.kernel.subs(self.x, sympy.exp(-RIGHT * self.walk.unit)), 0),
            Holds(RIGHT, ">", 0),
        )
        return page.result()

    def idle_period(self) -> Distribution:
        label = "I" if self.walk.unit == 1 else "L"
        steps = self.law(
            label,
            "the idle period",
            pgf=lambda: (self.idle_pgf if self.walk.masses else self.idle_by_factor)(label),
        )
        return self.in_time("I", steps)

    def idle_by_factor(self, label: str) -> Formula:
        page, z = self.factors.page.continued("Generating function of the idle period"), self.z
        x, y, walk = self.x, sympy.Dummy("y"), self.walk
        ends, pgf = name("P(Y > 0)"), law_function("pgf", label)(z)
        self.write_idle(page, "pgf", pgf, self.pgf(1 / z), ends)
        known = tidy(walk.equation / walk.outer)
        value = 1 - (known / known.subs(x, 0)).subs(x, z) / self.factors.zeros.product(1 - z / y, y)
        shape = (1 - RIGHT) * MINUS(z) / (z - 1)
        page.derive(
            pgf,
            self.short(page, value),
            f"Put in $Psi^-$; ${ends}$ follows because an idle period is never 0.",
            Equal(shape, (1 - pgf.func(y)) * MINUS(y) / (y - 1)),
            Tends(RIGHT, z, 0, 0),
        )
        return page.result()

    def idle_pgf(self, label: str) -> Formula:
        page = self.page("Generating function of the idle period")
        z, masses = self.z, self.walk.masses
        p = page.recall(self.inverse(tail=False)).func
        depths = range(1, 1 - min(masses))
        cut = [sum(p(-j - i) * mass for j, mass in masses.items() if -j >= i) for i in depths]
        page.premise(
            law_function("pgf", label)(z),
            sum(c * z**i for i, c in zip(depths, cut, strict=True)) / sum(cut),
            "An idle period is what Lindley's recursion cuts off below 0, given that it cuts.",
        )
        return page.result()
