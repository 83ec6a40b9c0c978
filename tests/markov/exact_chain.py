"""A birth–death chain in doubles, by linear algebra: the independent route of the tests."""

import numpy as np
from scipy.linalg import expm


class ExactChain:
    def __init__(self, birth, death, top, servers=1):
        """`birth` is what is offered, also in the state `top`."""
        self.states, self.servers = np.arange(top + 1), servers
        self.offered = np.array([float(birth(n)) for n in range(top + 1)])
        self.birth = np.append(self.offered[:-1], 0)
        self.death = np.array([0] + [float(death(n)) for n in range(1, top + 1)])
        self.generator = np.diag(self.birth[:-1], 1) + np.diag(self.death[1:], -1)
        self.generator -= np.diag(self.generator.sum(axis=1))
        system = np.vstack([self.generator.T[:-1], np.ones(top + 1)])
        self.p = np.linalg.solve(system, np.eye(top + 1)[-1])
        self.accepted = self.birth * self.p / (self.birth @ self.p)
        self.found = self.offered * self.p / (self.offered @ self.p)

    def measures(self):
        rate, waiting = self.birth @ self.p, np.maximum(self.states - self.servers, 0) @ self.p
        return {
            "prob_empty": self.p[0],
            "prob_wait": self.accepted[self.states >= self.servers].sum(),
            "mean_number": self.states @ self.p,
            "mean_queue_length": waiting,
            "mean_wait": waiting / rate,
            "mean_sojourn": self.states @ self.p / rate,
            "utilization": np.minimum(self.states, self.servers) @ self.p / self.servers,
        }

    def tagged(self, mu, theta=0, served=False):
        """The start and the generator of one customer's way: state 0 is service, j ≥ 1 a place."""
        places = np.maximum(self.states - self.servers + 1, 0)
        start = np.bincount(places, self.accepted)
        moves = self.servers * mu + theta * np.arange(len(start) - 1)
        generator = np.diag(moves, -1) - np.diag(np.append(mu, moves + theta))
        return (start, generator) if served else (start[1:], generator[1:, 1:])

    def busy(self):
        return np.eye(len(self.p) - 1)[0], self.generator[1:, 1:]


def phase_type_values(start, generator, t, s):
    """What a law should give, for the time to absorption."""
    exits, inverse = -generator.sum(axis=1), np.linalg.inv(-generator)
    there = start @ expm(generator * t)
    shifted = np.linalg.solve(s * np.eye(len(start)) - generator, exits)
    return {
        ("sf", t): there.sum(),
        ("cdf", t): 1 - there.sum(),
        ("pdf", t): there @ exits,
        ("lst", s): 1 - start.sum() + start @ shifted,
        ("moment", 1): (start @ inverse).sum(),
        ("moment", 2): 2 * (start @ inverse @ inverse).sum(),
    }
