"""What the comparison with the model adds to a verdict."""

from collections.abc import Iterator
from dataclasses import replace

from qsym.formula import Formula, parts_of
from qsym.formula.calls import call_of
from qsym.formula.verdict import Verdict
from qsym.model_check.comparison import HALF_WIDTHS, ModelComparison, Observation
from qsym.reference import design
from qsym.reference.value import Value


def with_model_check(formula: Formula, steps: Verdict) -> Verdict:
    """The verdict on the steps, refuted or annotated by the comparison with the model."""
    subject = "The result"
    for candidate in _with_sources(formula):
        comparison = ModelComparison(candidate)
        samples = comparison.samples()
        if samples and samples[-1].contradicts:
            return _refutation(samples[-1], comparison, subject, steps)
        if samples:
            return replace(steps, model_check=_confirmation(samples, comparison, subject))
        subject = "The formula that the result was derived from"
    return steps


def _with_sources(formula: Formula) -> Iterator[Formula]:
    """The formula; then, for want of a reference, the one it specialises or asks a question of."""
    call = call_of(formula)
    if call is not None and formula.kind != "approximation":
        yield formula
    if origin := parts_of(formula).origin:
        yield from _with_sources(origin[0])
    elif call is not None and call.name in design.QUESTIONS:
        yield from _with_sources(call.arguments[0])


def _setting(comparison: ModelComparison, reference: Value) -> str:
    labels = [s.unknown.label for s in comparison.stand_ins.values()]
    several = "concrete distributions" if len(labels) > 1 else "a concrete distribution"
    return reference.method + (f", with {several} for {' and '.join(labels)}" if labels else "")


def _confirmation(samples: list[Observation], comparison: ModelComparison, subject: str) -> str:
    first = samples[0]
    verb = {"upper bound": "is not below", "lower bound": "is not above"}.get(
        first.kind, "agrees with"
    )
    count = f"{len(samples)} point" + "s" * (len(samples) > 1)
    where = f" at {count}" if first.point else ""
    sentence = f"{subject} {verb} a reference solution of the model{where}"
    sentence += f" ({_setting(comparison, first.reference)})"
    if first.reference.simulated and first.reference.number and first.kind == "exact":
        share = first.reference.error / abs(first.reference.number)
        return f"{sentence}. An error of more than {HALF_WIDTHS * share:.1%} would have shown."
    return f"{sentence}."


def _refutation(
    sample: Observation, comparison: ModelComparison, subject: str, steps: Verdict
) -> Verdict:
    reference = sample.reference
    side = subject if sample.side == "The result" else f"{sample.side} of {subject.lower()}"
    fault = "contradicts" if sample.kind == "exact" else f"is no {sample.kind} on"
    sentence = (
        f"{side} {fault} a reference solution of the model ({_setting(comparison, reference)})."
    )
    if reference.simulated:
        sentence += (
            f" The simulation gives {reference.number:.6g} ± {reference.error:.2g} (95%), so the "
            "difference is far beyond chance, though a simulation is no proof."
        )
    return Verdict(
        "refuted",
        sample.point,
        "The result does not fit the model.",
        (sample.found, reference.number),
        premises=steps.premises,
        model_check=sentence,
    )
