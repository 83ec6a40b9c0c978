"""The text being read, its limits, and errors that point at a place in it."""

from qsym.errors import ParseError, TooLarge

MAX_LENGTH = 20_000
MAX_NESTING = 40
MAX_DIGITS = 3_000
MAX_EXPONENT = 1_000_000
_CONTEXT = 36


class Unreadable(Exception):
    """A problem at an offset of the text. `pointing` makes the `ParseError` that users see."""

    def __init__(self, problem: str, at: int, too_large: bool = False) -> None:
        super().__init__(problem)
        self.problem, self.at, self.too_large = problem, at, too_large

    def pointing(self, text: str) -> ParseError:
        start = max(0, self.at - _CONTEXT)
        excerpt = "".join(c if c.isprintable() else " " for c in text[start : self.at + _CONTEXT])
        lead, tail = "…" * (start > 0), "…" * (self.at + _CONTEXT < len(text))
        arrow = " " * (self.at - start + len(lead)) + "^"
        return (TextTooLarge if self.too_large else ParseError)(
            f"Cannot read the formula at character {self.at + 1}: {self.problem}.\n"
            f"    {lead}{excerpt}{tail}\n    {arrow}"
        )


class TextTooLarge(ParseError, TooLarge):
    """A text, or a number in it, is past a limit."""
