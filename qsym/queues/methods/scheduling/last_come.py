"""M/G/1 in reverse order: every delay lasts until the busy period that it has started is over."""

import sympy

from qsym.algebra.memo import cached_property
from qsym.distributions import Derived, Distribution, lst_at
from qsym.formula import RIGHT, Equal, Formula
from qsym.queues.methods.mg1.atoms import Atoms, add_atoms, need_no_atoms, service_atoms
from qsym.queues.methods.mg1.busy import BusyEquation, busy_period, written_out
from qsym.queues.methods.mg1.moments import write_moment
from qsym.queues.methods.mg1.sheet import Pairs, transform_of
from qsym.queues.methods.mg1.solver import MG1
from qsym.queues.methods.mg1.station import Station, is_poisson_single
from qsym.queues.model import QueueModel
from qsym.queues.solver import Solver, moment_title


class LastCome(Solver):
    disciplines = ("LCFS", "LCFS-PR")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def wait(self) -> Distribution:
        return self._laws["W"]

    def sojourn(self) -> Distribution:
        if self.model.discipline == "LCFS-PR":
            return busy_period(self.model, MG1(self.model).conditions, "T", "the sojourn time")
        return self._laws["T"]

    @cached_property
    def _laws(self) -> dict[str, Distribution]:
        return {"W": self._law("W", "the waiting time"), "T": self._law("T", "the sojourn time")}

    def _law(self, label: str, subject: str) -> Distribution:
        queue = MG1(self.model)

        def write(page: Station, s: sympy.Symbol, solved: bool) -> tuple[sympy.Expr, Pairs]:
            equation, name = BusyEquation(page, page.lam, page.service, s), transform_of(label)(s)
            if self.model.discipline == "LCFS-PR":
                reason = "The job waits for a busy period for each arrival during its own service."
                page.premise(name, page.service(equation.stretched - s), reason)
            else:
                self._unpreempted(page, equation, name, label == "T")
            if solved:
                equation.solve()
                page.derive(name, page.resolve(name, keep=[page.lam, page.rho]), "Put in the root.")
            return name, equation.curve

        def lst(s: sympy.Symbol) -> Formula:
            page = queue.sheet(f"Transform of {subject}")
            write(page, s, True)
            return written_out(page)

        def moment(k: int) -> Formula:
            page = queue.sheet(moment_title(k, subject))
            name, curve = write(page, page.symbol("s"), False)
            write_moment(page, label, name, k, curve)
            return page.conclude()

        def points() -> Atoms:
            if self.model.discipline == "LCFS":
                idle = {sympy.S.Zero: 1 - queue.load}
                return idle if label == "W" else add_atoms(idle, service_atoms(self.model.service))
            need_no_atoms(self.model.service, subject)
            return {sympy.S.Zero: lst_at(self.model.service, queue.rate)}

        return Derived(label, subject, queue.conditions, atoms=points, lst=lst, moment=moment)

    @staticmethod
    def _unpreempted(page: Station, busy: BusyEquation, name: sympy.Expr, served: bool) -> None:
        (s,), rest = name.args, transform_of("R")
        page.premise(
            rest(s),
            (1 - page.service(s)) / (s * page.service.mean),
            "By renewal theory, an arrival at a busy server meets this residual $R$ of a service.",
        )
        delay, wait = transform_of("D")(s), transform_of("W")(s)
        page.premise(
            delay,
            rest(busy.stretched),
            "Its delay $D$ is a delay cycle: that residual, and a busy period for each Poisson "
            "arrival during it.",
        )
        mixture = page.premise(
            wait,
            1 - page.rho + page.rho * delay,
            "By PASTA, the load is the probability that an arrival finds the server busy.",
        )
        kept = [page.lam, page.rho]
        later = page.resolve(mixture.rhs - (1 - page.rho), keep=kept)
        page.derive(wait, 1 - page.rho + later, "Substitute the delay and the residual.")
        value = 1 - page.rho + later.xreplace({busy.step.rhs: busy.name})
        # The two sides differ by a multiple of the busy period's equation.
        same = Equal(RIGHT - mixture.rhs, later.diff(busy.step.rhs) * (busy.name - busy.step.rhs))
        page.derive(wait, value, "Use the equation of the busy period.", same)
        if served:
            page.premise(name, wait * page.service(s), "The wait and the service are independent.")
