"""A distribution that a model returns. The model states some results, and the rest follow."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, merge
from qsym.algebra.series import NotAnalytic
from qsym.algebra.tidy import tidy
from qsym.distributions import transforms
from qsym.distributions.base import TITLES, Atoms, Distribution
from qsym.errors import NoClosedForm
from qsym.formula import Formula, parts_of, renamed, revised, symbols_of
from qsym.formula.kinds import Kind, handed_on

Source = Callable[[Any], Formula | None]


class Derived(Distribution):
    """``Derived("W", "the waiting time", conditions, lst=lambda s: ...)``.

    Each source is one of lst, pgf, pdf, pmf, cdf, sf, quantile (called with the variable, a symbol)
    and moment (called with the order, an int). It is called on demand, once, and returns a Formula,
    or None to leave the work to the general methods. `atoms` returns the values of a time that
    have positive probability; by default they are read off the transform. `symbols` are the model's
    parameters, whose names the variables avoid. With a pgf or a pmf it is a count, unless
    `discrete` is False: then it is a time, and the pmf gives its atoms.
    """

    def __init__(
        self,
        label: str,
        subject: str,
        conditions: Iterable[Condition] = (),
        *,
        discrete: bool | None = None,
        atoms: Callable[[], Atoms] | None = None,
        symbols: Iterable[sympy.Symbol] = (),
        kind: Kind = "exact",
        **sources: Source | None,
    ) -> None:
        assert set(sources) <= {*TITLES, "moment"}, sources
        self._label, self._called = label, subject
        self._conditions = handed_on(merge(conditions), kind)
        self._sources = {role: source for role, source in sources.items() if source}
        has_masses = "pgf" in self._sources or "pmf" in self._sources
        self._is_count = has_masses if discrete is None else discrete
        self._given_atoms = atoms
        self._parameters = tuple(symbols)

    __eq__, __hash__ = object.__eq__, object.__hash__

    @property
    def _subject(self) -> str:
        return self._called

    def _given(self, role: str) -> Formula | None:
        def ask() -> Formula | None:
            x = self._variable(role)
            found = self._sources[role](x) if role in self._sources else None
            if found is None:
                return None
            for twin in symbols_of(found) - self._symbols - {x}:
                if twin.name == x.name and x not in symbols_of(found):
                    found = renamed(found, twin, x)
            aliases = {k: v for k, v in parts_of(found).aliases.items() if k.name != x.name}
            return revised(found, aliases=aliases)

        return self._memo(("given", role), ask)

    def _states(self, role: str) -> bool:
        return role in self._sources and (role == "moment" or self._given(role) is not None)

    def _form(self, role: str) -> Formula:
        given = self._given(role)
        return super()._form(role) if given is None else given

    def _moment(self, k: sympy.Expr) -> Formula:
        source = self._sources.get("moment")
        given = source(int(k)) if source and k.is_Integer else None
        return super()._moment(k) if given is None else given

    def _atoms(self) -> Atoms:
        return self._memo("atoms", self._given_atoms or self._found_atoms)

    def _found_atoms(self) -> Atoms:
        if self._is_count:
            return {}
        if self._states("lst"):
            try:
                return transforms.atoms_of(self)
            except NotAnalytic:
                if not (self._states("cdf") or self._states("sf")):
                    raise
        elif not (self._states("cdf") or self._states("sf")):
            return {}
        mass = tidy(self._value("cdf", 0), self._region)
        return {sympy.S.Zero: mass} if mass != 0 else {}

    def __getstate__(self) -> dict[str, Any]:
        """The sources may be closures, which cannot be pickled, so their results are stored."""
        stored = {
            role: _StoredSource(source, range(1, 5))
            if role == "moment"
            else _StoredSource(
                partial(lambda role, _: self._given(role), role), [self._variable(role)]
            )
            for role, source in self._sources.items()
        }
        atoms = _StoredSource(lambda _: self._atoms(), [None]) if self._given_atoms else None
        return super().__getstate__() | {"_sources": stored, "_given_atoms": atoms}


class _StoredSource:
    """The results, or the errors, that a source gave for some arguments."""

    def __init__(self, source: Callable[[Any], Any], arguments: Iterable[Any]) -> None:
        self.answers: dict[Any, Any] = {}
        for argument in arguments:
            try:
                self.answers[argument] = source(argument)
            except NoClosedForm as error:
                self.answers[argument] = error

    def __call__(self, argument: Any = None) -> Any:
        answer = self.answers.get(argument)
        if isinstance(answer, NoClosedForm):
            raise answer
        return answer
