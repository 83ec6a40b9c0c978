"""M/G/1 under LCFS: a delay lasts until the busy period that it starts is over."""

import sympy

from qsym.distributions import Atoms, Distribution, lst_at
from qsym.formula import RIGHT, Equal
from qsym.queues.measures import SOJOURN, WAIT
from qsym.queues.methods.mg1.atoms import add_atoms, need_no_atoms, service_atoms
from qsym.queues.methods.mg1.busy import BusyEquation, busy_period, delay_distribution
from qsym.queues.methods.mg1.moments import Pairs
from qsym.queues.methods.mg1.notation import MG1Symbols, is_poisson_single
from qsym.queues.methods.mg1.solver import MG1
from qsym.queues.methods.mg1.transforms import TransformDerivation, transform_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import Rank, Solver


class LastCome(Solver):
    rank = Rank.DISCIPLINE
    offers = ("wait", "sojourn")
    disciplines = ("LCFS", "LCFS-PR")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def wait(self) -> Distribution:
        return self._distribution(WAIT.symbol, WAIT.title)

    def sojourn(self) -> Distribution:
        if self.model.discipline == "LCFS-PR":
            return busy_period(self.model, MG1(self.model).conditions, "T", SOJOURN.title)
        return self._distribution(SOJOURN.symbol, SOJOURN.title)

    def _distribution(self, label: str, subject: str) -> Distribution:
        queue = MG1(self.model)

        def write(
            d: TransformDerivation, s: sympy.Symbol, solved: bool
        ) -> tuple[sympy.Expr, Pairs]:
            mg1 = MG1Symbols(d, self.model)
            equation, name = BusyEquation(d, mg1.lam, mg1.service, s), transform_of(label)(s)
            if self.model.discipline == "LCFS-PR":
                reason = "The job waits for a busy period for each arrival during its own service."
                d.premise(name, mg1.service(equation.stretched - s), reason)
            else:
                self._unpreempted(mg1, equation, name, label == "T")
            if solved:
                equation.solve()
                d.derive(name, d.resolve(name, keep=[mg1.lam, mg1.rho]), "Substitute the root.")
            return name, equation.curve

        def atoms() -> Atoms:
            if self.model.discipline == "LCFS":
                idle = {sympy.S.Zero: 1 - queue.load}
                return idle if label == "W" else add_atoms(idle, service_atoms(self.model.service))
            need_no_atoms(self.model.service, subject)
            return {sympy.S.Zero: lst_at(self.model.service, queue.rate)}

        given = self.model.distributions
        return delay_distribution(label, subject, queue.conditions, given, write, atoms=atoms)

    @staticmethod
    def _unpreempted(mg1: MG1Symbols, busy: BusyEquation, name: sympy.Expr, served: bool) -> None:
        """Derive the transform of the wait, or of the sojourn if the job is also `served`."""
        d, (s,), rest = mg1.d, name.args, transform_of("R")
        d.premise(
            rest(s),
            (1 - mg1.service(s)) / (s * mg1.service.mean),
            "By renewal theory, an arrival at a busy server finds this residual service time $R$.",
        )
        delay, wait = transform_of("D")(s), transform_of("W")(s)
        d.premise(
            delay,
            rest(busy.stretched),
            "Its delay $D$ is a delay cycle: that residual, and a busy period for each Poisson "
            "arrival during it.",
        )
        reason = "By PASTA, the load is the probability that an arrival finds the server busy."
        mixture = d.premise(wait, 1 - mg1.rho + mg1.rho * delay, reason)
        kept = [mg1.lam, mg1.rho]
        later = d.resolve(mixture.rhs - (1 - mg1.rho), keep=kept)
        d.derive(wait, 1 - mg1.rho + later, "Substitute the delay and the residual.")
        value = 1 - mg1.rho + later.xreplace({busy.step.rhs: busy.name})
        # The two sides differ by a multiple of the busy period's equation.
        same = Equal(RIGHT - mixture.rhs, later.diff(busy.step.rhs) * (busy.name - busy.step.rhs))
        d.derive(wait, value, "Use the equation of the busy period.", same)
        if served:
            d.premise(name, wait * mg1.service(s), "The wait and the service are independent.")
