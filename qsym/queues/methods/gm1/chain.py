"""G/M/1: the chain of the numbers that arrivals find.

It rises by at most one at a time, so its law is geometric, and all measures are sums over that.
"""

import sympy

from qsym.algebra.memo import cached_property
from qsym.algebra.names import function
from qsym.algebra.region import Region
from qsym.algebra.roots import Root
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.tidy import tidy
from qsym.distributions import exponential_rate
from qsym.formula import RIGHT, Derivation, Equal
from qsym.queues.checks import Termwise
from qsym.queues.geometric import Letters, mass
from qsym.queues.methods.gm1.sigma import solve_for_sigma
from qsym.queues.methods.lindley import SingleLine, is_bare
from qsym.queues.model import QueueModel
from qsym.queues.ratios import transform

FOUND, SERVED = function("p_{#}"), function("Q(#)")


class ArrivalChain(SingleLine):
    """What the solvers for the times, the counts and the busy period start from."""

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        if not model.is_single_line or exponential_rate(model.service) is None:
            return False
        return transform(model.arrivals, sympy.Dummy("s")) is not None

    @cached_property
    def mu(self) -> sympy.Expr:
        return exponential_rate(self.model.service)

    @cached_property
    def chain(self) -> tuple[Derivation, sympy.Expr]:
        """The steps up to the law that arrivals find, and what stands for σ in them."""
        page, n = self.page("The number that an arrival finds"), self.n
        sigma, x = self.letter("sigma", positive=True), sympy.Dummy("x")
        j = self.letter("j")
        self.balance(
            page,
            f"An arrival finds ${n}$ if the one before found ${j}$, and ${j} + 1 - {n}$ were "
            "served in between; $q_i$ is the chance of $i$ services in a gap.",
        )
        image, region = self.in_load(page, self.gap.subs(self.s, self.mu * (1 - sigma)))
        self.services_in_a_gap(page, discount=0)
        page.premise(
            FOUND(n),
            self.letter("C") * sigma**n,
            "A solution shifted by one place is a solution too, and there is only one: it is "
            "geometric.",
        )
        self.fixed_point(page, sigma, image)
        root = solve_for_sigma(page, sigma, image, region)
        defining = call(root.equation, x) if isinstance(root, Root) else x - SERVED(x)
        page.derive(
            FOUND(n),
            Letters(root, self.mu)(mass(n)),
            "The probabilities sum to 1.",
            Termwise(RIGHT, n, bind(x, 1 / (1 - x)), 1),
            Equal(FOUND(n + 1), root * FOUND(n)),
            Equal(defining, x - SERVED(x)),
        )
        return page, root

    def balance(self, page: Derivation, reason: str) -> None:
        n, j, q = self.n, self.letter("j", integer=True), function("q_{#}")
        inflow = sympy.Sum(FOUND(j) * q(j + 1 - n), (j, n - 1, sympy.oo))
        page.premise(FOUND(n), inflow, reason, when=n >= 1)

    def services_in_a_gap(self, page: Derivation, discount: sympy.Expr | int) -> None:
        gap, s, z = self.gap, self.s, self.z
        if not is_bare(gap):
            gap = page.premise(function("A^*(#)")(s), gap, "The transform of a gap.").lhs
        page.premise(
            SERVED(z),
            gap.subs(s, discount + self.mu * (1 - z)),
            f"Services end as a Poisson stream, which gives $Q({z}) = Sum q_i {z}^i$.",
        )

    def fixed_point(self, page: Derivation, ratio: sympy.Symbol, image: sympy.Expr) -> None:
        j = self.letter("j", integer=True)
        page.derive(
            ratio,
            image,
            f"Put this into the balance equation, which becomes ${ratio} = Q({ratio})$.",
            Equal(FOUND(self.n + j) / FOUND(self.n), ratio**j),
            Equal(RIGHT, SERVED(ratio)),
        )

    def in_load(self, page: Derivation, expr: sympy.Expr) -> tuple[sympy.Expr, Region]:
        """The expression in the load ρ, where that rids it of a parameter; and its region."""
        rho = self.letter("rho", positive=True)
        for x in sympy.ordered(self.load.free_symbols):
            scale, power = self.load.as_independent(x)
            if power in (x, 1 / x) and not x.is_integer:
                meaning = {x: rho / scale if power == x else scale / rho}
                shorter = tidy(expr.xreplace(meaning))
                if len(shorter.free_symbols) < len(expr.free_symbols) and not is_bare(expr):
                    page.define(rho, self.load, "The load.")
                    return shorter, (rho < 1, *(c for c in self.region if not c.has(x)))
        return expr, self.region

    @property
    def shown(self) -> Letters:
        return Letters(self.chain[1], self.mu)
