"""Resolve the tokens whose meaning depends on their neighbours, such as bars and commas."""

from qsym.reading.scanner import Token
from qsym.reading.source import MAX_NESTING, Unreadable
from qsym.reading.spelling import FUNCTIONS

_ENDS_A_VALUE = ("NAME", "NUMBER", "CLOSE", "POSTFIX", "MARK")
_STARTS_A_VALUE = ("NAME", "NUMBER", "OPEN", "PAIR", "PREFIX", "BAR")
_STRENGTH = ("&", ",", ":", "if", ";", "row", "so", "iff")
_NOTHING = Token("", "", 0)


def arrange(tokens: list[Token], latex: bool) -> list[Token]:
    """The tokens as the grammar takes them, with all brackets matched."""
    tokens = _without_spaces(tokens)
    while tokens and tokens[-1].kind in ("STOP", "SEPARATOR"):
        tokens.pop()
    return _bare_arguments(_separators(_Brackets(tokens, latex).run()))


def _without_spaces(tokens: list[Token]) -> list[Token]:
    r"""A \quad between an equation and another relation separates them."""
    kept: list[Token] = []
    relations = [i for i, token in enumerate(tokens) if token.kind == "RELATION"]
    depth = 0
    for i, token in enumerate(tokens):
        depth += (token.kind == "OPEN") - (token.kind == "CLOSE")
        if (
            token.kind == "CLOSE"
            and kept
            and kept[-1][:2] == ("OPEN", "{") == ("OPEN", token.value)
        ):
            kept.pop()
        elif token.kind != "SPACE":
            kept.append(token)
        elif token.value and not depth and relations and relations[0] < i < relations[-1]:
            following = next(t for t in tokens[i:] if t.kind != "SPACE")
            if kept[-1].kind in _ENDS_A_VALUE and following.kind in _STARTS_A_VALUE:
                kept.append(Token("SEPARATOR", ";", token.at))
    return kept


class _Brackets:
    def __init__(self, tokens: list[Token], latex: bool) -> None:
        self.tokens, self.latex = tokens, latex
        self.done: list[Token] = []
        self.open: list[int] = []
        self.i = 0

    def ahead(self, steps: int = 1) -> Token:
        return self.tokens[self.i + steps] if self.i + steps < len(self.tokens) else _NOTHING

    def behind(self, steps: int = 1) -> Token:
        return self.done[-steps] if len(self.done) >= steps else _NOTHING

    def run(self) -> list[Token]:
        while self.i < len(self.tokens):
            token = self.tokens[self.i]
            if token.kind == "BAR":
                token = self.bar(token)
            if token.kind == "OPEN":
                self.opening(token)
            elif token.kind == "CLOSE":
                self.closing(token)
            elif token.value in (",", "{,}") and self.is_decimal(token):
                self.i += 1
                whole = self.done.pop()
                self.done.append(whole._replace(value=f"{whole.value}.{self.tokens[self.i].value}"))
            elif self.is_mark(token):
                self.done.append(token._replace(kind="MARK"))
            elif token.kind == "STOP" and self.ahead().kind in ("CLOSE", "SEPARATOR"):
                pass
            else:
                self.done.append(token)
            self.i += 1
        if self.open:
            raise Unreadable("this bracket is never closed", self.done[self.open[-1]].at)
        return self.done

    def opening(self, token: Token) -> None:
        if len(self.open) >= MAX_NESTING:
            raise Unreadable(f"brackets nest more than {MAX_NESTING} deep", token.at, True)
        if token.value == "[" and self.behind()[:2] == ("PREFIX", "sqrt"):
            self.done[-1] = Token("PAIR", "root", self.behind().at)
        self.open.append(len(self.done))
        self.done.append(token)

    def closing(self, token: Token) -> None:
        if not self.open:
            raise Unreadable("this bracket closes nothing", token.at)
        place = self.open.pop()
        pair = self.done[place].value, token.value
        if pair == (r"\{", "."):
            self.done[place] = self.done[place]._replace(value="cases")
        elif pair[0] != pair[1] and pair != (".", "|"):
            problem = f"this does not close the bracket at character {self.done[place].at + 1}"
            raise Unreadable(problem, token.at)
        self.done.append(token)
        if token.value == "|" and self.ahead().kind == "UNDER" and pair[0] == ".":
            self.i += 1
            self.done.append(Token("UNDER", "|", token.at))

    def bar(self, token: Token) -> Token:
        """Decide whether a bar encloses an absolute value, conditions, or means "evaluated at"."""
        if self.behind().kind not in _ENDS_A_VALUE:
            return token._replace(kind="OPEN")
        if self.open and self.done[self.open[-1]].value == "|":
            return token._replace(kind="CLOSE")
        if self.ahead().kind == "UNDER":
            self.i += 1
            return token._replace(kind="UNDER")
        depth = later = 0
        for other in self.tokens[self.i + 1 :]:
            depth += (other.kind == "OPEN") - (other.kind == "CLOSE")
            if depth < 0:
                break
            later += other.kind == "BAR" and not depth
        return token._replace(kind="OPEN" if later % 2 else "SEPARATOR")

    def is_decimal(self, comma: Token) -> bool:
        """A comma between digits is decimal, except among arguments and in a subscript."""
        before, after = self.behind(), self.ahead()
        if not (before.kind == after.kind == "NUMBER" and before.value.isdigit()):
            return False
        if comma.value == ",":
            tight = before.at + len(before.value) == comma.at == after.at - 1
            listed = self.ahead(2).value == "," and self.ahead(3).at == self.ahead(2).at + 1
            if not tight or listed or self.behind(2).value == "," or self.separates():
                return False
        if "." in after.value or self.behind(2).kind == "UNDER":
            return False
        if len(after.value) == 3 and len(before.value) <= 3 and before.value[0] != "0":
            a, b = before.value, after.value
            raise Unreadable(f"{a},{b} may be {a}.{b} or {a}{b}; write the one you mean", comma.at)
        return True

    def separates(self) -> bool:
        for depth, place in enumerate(reversed(self.open)):
            owner = self.done[place - 1] if place else _NOTHING
            if owner.kind == "UNDER":
                return True
            if depth == 0 and owner.value in ("min", "max", "Min", "Max", "binomial", "binom"):
                return True
            named = owner.kind in ("NAME", "MARK") and owner.value not in FUNCTIONS
            named |= place > 1 and self.done[place - 2].kind == "UNDER"
            if depth == 0 and named and self.done[place].value != "{":
                return self.behind().value != "0" or self.behind(2).kind not in ("SIGN", "TIMES")
        return False

    def is_mark(self, token: Token) -> bool:
        """Whether the token marks a name, like the * of B^*, the + of (x)_+ or the > of p_{>s}."""
        braced = self.behind()[:2] == ("OPEN", "{")
        script = self.behind(2 if braced else 1)
        if script.kind not in ("CARET", "UNDER") or script.value == "**":
            return False
        if token.value in ("*", "'") or token.kind == "RELATION" and braced:
            return True
        if token.kind != "SIGN":
            return False
        if self.ahead().kind not in (*_STARTS_A_VALUE, "SIGN") or script.kind == "UNDER":
            return not braced or self.ahead().kind in ("CLOSE", "POSTFIX")
        if braced or self.behind(2).value == "e" or self.ahead().kind == "NUMBER":
            return False
        return token.value == "+" or self.latex and self.ahead().value == "("


def _separators(tokens: list[Token]) -> list[Token]:
    """Keep the strongest of adjacent separators, and join a line that continues in the next row."""
    kept: list[Token] = []
    depth = 0
    for i, token in enumerate(tokens):
        last = kept[-1] if kept else Token("OPEN", "", 0)
        depth += (token.kind == "OPEN") - (token.kind == "CLOSE")
        if token.value == "&" and not depth:
            continue
        if token.kind == "SEPARATOR" and token.value in ("row", "so", "iff"):
            if last.kind in ("OPEN", "SIGN", "TIMES", "RELATION"):
                continue
            if not depth and token.value == "row" and _goes_on(tokens[i + 1 :]):
                continue
        adjacent = token.kind == last.kind == "SEPARATOR" and {token.value, last.value} <= {
            *_STRENGTH
        }
        if adjacent and (token.value != last.value or token.value == "row"):
            kept[-1] = max(last, token, key=lambda t: _STRENGTH.index(t.value))
            continue
        if (
            token.kind == "CLOSE"
            and token.value in ("cases", "matrix")
            and last.kind == "SEPARATOR"
        ):
            kept.pop()
        if token[:2] == ("NAME", "otherwise") and last.kind != "SEPARATOR":
            kept.append(Token("SEPARATOR", "if", token.at))
        kept.append(token)
    return kept


def _goes_on(rest: list[Token]) -> bool:
    row = rest[: next((i for i, token in enumerate(rest) if token.value == "row"), len(rest))]
    first = next((token for token in row if token.value != "&"), _NOTHING)
    aligned = any(
        a.value == "&" and b.kind == "RELATION" for a, b in zip(row, row[1:], strict=False)
    )
    return first.kind in ("RELATION", "TIMES") or first.kind == "SIGN" and not aligned


def _bare_arguments(tokens: list[Token]) -> list[Token]:
    r"""\frac12 is \frac{1}{2}."""
    kept: list[Token] = []
    for token in tokens:
        if token.kind == "NUMBER" and kept and kept[-1].kind == "PAIR" and token.value.isdigit():
            digits = (token.value[0], token.value[1:2], token.value[2:])
            kept += [token._replace(value=part) for part in digits if part]
        else:
            kept.append(token)
    return kept
