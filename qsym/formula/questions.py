"""The design questions that a Formula can be asked. `qsym.design` answers them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qsym.algebra.exact import find_symbol
from qsym.formula.calls import marked, recording

if TYPE_CHECKING:
    from qsym.formula.formula import Formula


class Questions:
    """The methods that turn a Formula round."""

    def derivative(self, symbol: Any, order: int = 1) -> Formula:
        """The derivative with respect to a symbol."""
        return _answer("derivative", self, symbol, order)

    def elasticity(self, symbol: Any) -> Formula:
        """By how many per cent the formula changes when the symbol grows by one per cent."""
        return _answer("elasticity", self, symbol)

    def solve(self, symbol: Any, target: Any) -> Formula:
        """The value of the symbol at which the formula equals the target."""
        return _answer("solve", self._widest(), symbol, target)

    def largest(self, symbol: Any, *, at_most: Any = None, at_least: Any = None) -> Formula:
        """The largest value of the symbol at which the formula meets the target."""
        return _answer("largest", self._widest(), symbol, at_most=at_most, at_least=at_least)

    def smallest(self, symbol: Any, *, at_most: Any = None, at_least: Any = None) -> Formula:
        """The smallest value of the symbol that meets the target, such as the fewest servers."""
        return _answer("smallest", self._widest(), symbol, at_most=at_most, at_least=at_least)

    def minimize(self, symbol: Any) -> Formula:
        """The value of the symbol at which the formula is least."""
        return _answer("minimize", self._widest(), symbol)

    def maximize(self, symbol: Any) -> Formula:
        """The value of the symbol at which the formula is greatest."""
        return _answer("maximize", self._widest(), symbol)

    def light_traffic(self, symbol: Any, terms: int = 2) -> Formula:
        """The first terms of the expansion as the symbol goes to 0."""
        return _design().light_traffic(self, symbol, terms)

    def heavy_traffic(self, symbol: Any, terms: int = 1) -> Formula:
        """The first terms of the expansion as the symbol nears the limit of stability."""
        return _design().heavy_traffic(self._widest(), symbol, terms)

    def _widest(self) -> Any:
        """The form that holds wherever `subs` gives a value, for questions about a whole range."""
        return self


def _answer(question: str, formula: Any, symbol: Any, *arguments: Any, **named: Any) -> Formula:
    """The answer, with a record of the question, which `verify` puts to the reference solution."""
    from qsym.formula.restating import in_terms_of

    answer = getattr(_design(), question)(formula, symbol, *arguments, **named)
    asked = in_terms_of(formula, [symbol])
    x = find_symbol(symbol, asked._parameters)
    return marked(answer, asked._call and recording(None, question, asked, x, *arguments, **named))


def _design() -> Any:
    """Imported on first use: it builds on Formula, and `import qsym` does not wait for it."""
    from qsym import design

    return design
