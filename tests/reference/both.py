"""Ask qsym and the reference solution the same question."""

import math

import qsym
from qsym.reference import counterpart


class Reference:
    """The reference's classes, under the names that they have in qsym."""

    oo = math.inf

    def __getattr__(self, name):
        return counterpart(name)


reference = Reference()


def assert_agree(model, *questions):
    """`model` builds from either namespace. The reference's error must be honest, and small."""
    ours, theirs = model(qsym), model(reference)
    for number, question in enumerate(questions):
        expected, found = float(question(ours)), question(theirs)
        where = f"question {number}: {expected} against {found}"
        if math.isinf(expected):
            assert found.number == expected, where
            continue
        allowed = found.error * (2 if found.simulated else 1) + 1e-8 * abs(expected)
        assert abs(found.number - expected) <= allowed, where
        assert found.error <= 0.05 * abs(expected) + 1e-9, where
