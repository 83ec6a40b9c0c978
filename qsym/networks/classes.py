"""The classes of a network: which there are, and the arrival rate or population of each."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, positive, whole
from qsym.errors import ModelError
from qsym.networks.routing import place_of
from qsym.networks.station import Station, conditions_in, number

Sizes = dict[Any, sympy.Expr]
"""By class. The one class of a network that names none is None."""


def of_named(job_class: Any) -> str:
    """The end of a phrase in a message, such as "the population of class 'web'"."""
    return "" if job_class is None else f" of class {job_class!r}"


def read_sizes(arrival_rate: Any, population: Any, found: list[Condition]) -> tuple[Sizes, Sizes]:
    """The arrival rates and the populations. Their conditions are added to `found`."""
    if arrival_rate is None and population is None:
        raise ModelError("Give arrival_rate for an open network, or population for a closed one.")
    rates, jobs = _read(arrival_rate, "arrival rate", found), _read(population, "population", found)
    if rates and jobs and (None in rates or None in jobs):
        raise ModelError(
            "A network with both arrival_rate and population is mixed, and needs both as dicts "
            'by class: arrival_rate={"web": 2}, population={"batch": 5}.'
        )
    for job_class in [c for c in rates if c in jobs]:
        if 0 not in (rates[job_class], jobs[job_class]):
            raise ModelError(f"Class {job_class!r} has both an arrival rate and a population.")
        del (jobs if rates[job_class] != 0 else rates)[job_class]
    empty = all(size == 0 for size in (*rates.values(), *jobs.values()))
    for job_class, rate in rates.items():
        if rate != 0 or empty:
            found += positive(rate, "the arrival rate" + of_named(job_class))
    for job_class, count in jobs.items():
        found += whole(count, "the population" + of_named(job_class), least=0)
    return rates, jobs


def _read(given: Any, what: str, found: list[Condition]) -> Sizes:
    if given is None:
        return {}
    by_class = isinstance(given, Mapping)
    if isinstance(given, list | tuple) or by_class and (not given or None in given):
        raise ModelError(f"The {what} must be one value, or a dict by the name of a class.")
    values = given if by_class else {None: given}
    found += (condition for value in values.values() for condition in conditions_in(value))
    return {c: number(value, f"the {what}{of_named(c)}") for c, value in values.items()}


def read_classes(
    stations: Sequence[Station], rates: Sizes, jobs: Sizes, routing: Any, entry: Any
) -> tuple[Any, ...]:
    """Those with a rate or a population, and those that jobs only turn into."""
    named = [
        (station.name, table)
        for station in stations
        for table in (station.service_time, station.visits)
        if isinstance(table, Mapping)
    ]
    if None in rates or None in jobs:
        if named:
            raise ModelError(
                f"Station {named[0][0]!r} has values by class, so arrival_rate or population "
                "must be a dict by class too."
            )
        return (None,)
    words = {station.name for station in stations if isinstance(station.name, str)}
    if rates and rates.keys() <= words and not named and entry is None:
        raise ModelError(
            "The keys of arrival_rate are classes, but these are names of stations. For "
            "arrivals at several stations, give their total rate, and their shares as entry."
        )
    classes = tuple(dict.fromkeys((*rates, *jobs, *_with_rows(routing))))
    for station, table in named:
        for unknown in (c for c in table if c not in classes):
            where = f" in arrival_rate or population, but station {station!r} names it"
            twin = classes[place_of(unknown, classes, "class", where)]
            raise ModelError(f"There is no class {unknown!r}{where}. Write it as {twin!r}.")
    return classes


def _with_rows(routing: Any) -> Iterator[Any]:
    """The classes of the (station, class) pairs that have a row."""
    for key, row in routing.items() if isinstance(routing, Mapping) else ():
        if type(key) is tuple and len(key) == 2:
            yield key[1]
        elif isinstance(row, Mapping):
            pairs = (k for k, x in row.items() if type(k) is tuple and isinstance(x, Mapping | str))
            yield from (pair[1] for pair in pairs if len(pair) == 2)
