"""Turn characters into tokens. All spellings of a sign give one token, which keeps its position.

Lark's lexer is not used because fixed patterns cannot decide where a token ends: whether `mu1` or
`ab` is one name depends on the known names, on the tokens before it, and on whether the text is
LaTeX.
"""

import json
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import NamedTuple

from qsym.algebra.names import GREEK, quote
from qsym.errors import suggestion
from qsym.reading import spelling
from qsym.reading.source import Unreadable
from qsym.reading.spelling import FUNCTIONS, KEYWORDS, OPERATORS, SIGNS


class Token(NamedTuple):
    kind: str
    value: str
    at: int


_IGNORED = re.compile(
    r"[^\S\n]+|[\u200b\ufeff\u2061\u2062$]|\\[ \n()\[\]]|\\[bB]igg?[lrm]?(?![a-zA-Z])"
    r"|\\q?quad\s*\(\d+(?:\.\d+)*[a-z]?\)(?=[\s$]*(?:\\\\|\\\]|\\end|\Z))"
    r"|\\(?:label|tag|[hv]space|[hv]?phantom)\*?\{[^{}]*\}"
    r"|\\(?:begin|end)\{(?:equation|align|aligned|eqnarray|split|gather|gathered|multline)\*?\}"
)
_NUMBER = re.compile(r"(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?")
_LETTER = rf"[^\W\d_\u0370-\u03ffµ𝔼ℙ𝕍ℓ{''.join([*spelling.RAISED, *spelling.LOWERED])}¼-¾⅓⅔]"
_WORD = re.compile(f"{_LETTER}+")
_SIGN = re.compile(r"\\[a-zA-Z]+|\\.|\.\.\.?|\*\*|[<>=:~]=|(?<= )!=|!=(?! )|->|=>|.", re.DOTALL)
_ENVIRONMENT = re.compile(r"\\(begin|end)\{(?:(array)\}(?:\{[lcr| ]*\})?|d?(cases|[pb]?matrix)\})")
_BRACED = re.compile(r"\*?\s*(?:\{((?:[^{}\\]|\\[^a-zA-Z]|\\text[a-z]+\{\})*)\}|([A-Za-z0-9]))")
_LABEL = re.compile(r'"(?:[^"\\]|\\.)*"')
_MANGLED = {"\a": "a", "\b": "b", "\f": "f", "\v": "v", "\r": "r", "\t": "t", "\n": "n"}
_COUNTS = set("cijklmnrsKMN")
_WHOLE_WORDS = {*GREEK, *FUNCTIONS, "Var"}


def scan(
    text: str,
    known: Collection[str] = (),
    template: bool = False,
    phrases: Mapping[str, str] | None = None,
) -> list[Token]:
    """The tokens of a text. The `known` words are not split into letters.

    A `template` is one of qsym's own names, in which ``#`` stands for an argument or an index.
    """
    return _Scanner(text, known, template).run(phrases or {})


class _Scanner:
    def __init__(self, text: str, known: Collection[str], template: bool) -> None:
        self.text, self.known, self.template = text, known, template
        self.latex = not template and bool(re.search(r"\\[a-zA-Z]|[_^]\{", text))
        self.alone = set(re.findall(r"(?<![\\A-Za-z])[A-Za-z](?![A-Za-z])", text))
        self.tokens: list[Token] = []
        self.at = self.start = 0

    def run(self, phrases: Mapping[str, str]) -> list[Token]:
        if tag := re.search(r"[)}\]]\s+(\(\d+(\.\d+)*\))[\s$]{0,9}\Z", self.text):
            problem = (
                "this may be a factor or an equation's number; write · before it, or remove it"
            )
            raise Unreadable(problem, tag.start(1))
        present = sorted((p for p in phrases if p in self.text), key=len, reverse=True)
        while self.at < len(self.text):
            self.start = self.at
            phrase = next((p for p in present if self.text.startswith(p, self.at)), None)
            if phrase is None:
                self.step()
            else:
                self.tokens += [
                    t._replace(at=self.at) for t in scan(phrases[phrase], template=True)
                ]
                self.at += len(phrase)
        return self.tokens

    def emit(self, kind: str, value: str = "") -> None:
        self.tokens.append(Token(kind, value, self.start))

    def take(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        match = re.compile(pattern).match(self.text, self.at)
        if match:
            self.at = match.end()
        return match

    def step(self) -> None:
        character = self.text[self.at]
        if character in _MANGLED:
            self.refuse_mangled(character)
        if self.take(_IGNORED):
            return
        if self.take("\n"):
            self.emit(*(("SPACE", "") if self.latex else ("SEPARATOR", "row")))
        elif match := self.take(_NUMBER):
            self.emit("NUMBER", match[0].replace("−", "-"))
        elif match := self.take(_ENVIRONMENT):
            kind = "cases" if match[3] == "cases" else "matrix"
            self.emit("OPEN" if match[1] == "begin" else "CLOSE", kind)
        elif self.take(r"(?<=[0-9])\{,\}(?=[0-9])"):
            self.emit("SEPARATOR", "{,}")
        elif match := self.take(_LABEL):
            self.label(match[0])
        elif character in spelling.RAISED or character in spelling.LOWERED:
            self.small(character in spelling.RAISED)
        elif match := self.take(_WORD):
            self.word(match[0])
        elif match := self.take(_SIGN):
            self.sign(match[0])

    def refuse_mangled(self, character: str) -> None:
        r"""In a Python string without r, \rho is a carriage return and "ho"."""
        rest = re.compile("[a-zA-Z]*").match(self.text, self.at + 1)
        command = "\\" + _MANGLED[character] + (rest[0] if rest else "")
        others = (*spelling.UPRIGHT, r"\right", r"\begin")
        if (command in SIGNS or command in others) and (character != "\n" or len(command) > 3):
            raise Unreadable(
                f"the backslash of {command} was taken for an escape. Write the text as "
                'r"..." in Python, or between single quotes in TOML and in a shell',
                self.at,
            )

    def label(self, quoted: str) -> None:
        try:
            self.emit("NAME", quote(json.loads(quoted, strict=False)))
        except ValueError:
            raise Unreadable("this label has a stray backslash", self.start) from None

    def small(self, raised: bool) -> None:
        """A run of Unicode superscripts or subscripts."""
        table = spelling.RAISED if raised else spelling.LOWERED
        run = self.take(f"[{''.join(table)}]+")
        self.emit(*(("CARET", "^") if raised else ("UNDER", "_")))
        inner = scan("{" + "".join(table[c] for c in (run[0] if run else "")) + "}")
        self.tokens += [token._replace(at=self.start) for token in inner]

    def sign(self, sign: str) -> None:
        if sign in (r"\left", r"\right"):
            side = "OPEN" if sign == r"\left" else "CLOSE"
            if match := self.take(r"\s*(\.|\||\\vert(?![a-zA-Z]))"):
                self.emit(side, "." if match[1] == "." else "|")
        elif sign in spelling.UPRIGHT or sign in spelling.STYLED:
            self.styled(sign)
        elif sign == "!=" and self.ends_a_factorial():
            self.emit("POSTFIX", "!")
            self.emit("RELATION", "=")
        elif sign in spelling.FRACTIONS:
            self.emit("PAIR", "frac")
            self.emit("NUMBER", spelling.FRACTIONS[sign])
        elif sign in spelling.ACCENTS and self.tokens and self.tokens[-1].kind == "NAME":
            self.tokens.insert(-1, Token("PREFIX", spelling.ACCENTS[sign], self.tokens[-1].at))
        elif sign in ("Σ", "Π") and re.match(r"\[|_[{(]\w+ ?[=≥>]", self.text[self.at :]):
            self.emit("NAME", "∑" if sign == "Σ" else "∏")
        elif sign in ("Δ", r"\Delta") and (match := self.increment()):
            self.emit("NAME", f"Delta {match[1]}")
        elif sign in SIGNS:
            self.emit(*SIGNS[sign])
            if sign == "\\\\":
                self.take(r"\[[0-9.]+[a-z]{2}\]")
            elif sign.isalpha():
                self.digits()
        elif sign[1:] in (*FUNCTIONS, "Var", "E"):
            self.emit("NAME", "𝔼" if sign == r"\E" else sign[1:])
        elif sign == "." or sign == "#" and self.template:
            self.emit("STOP" if sign == "." else "NAME", sign)
        elif len(sign) > 1:
            commands = [*SIGNS, *(f"\\{name}" for name in FUNCTIONS)]
            advice = suggestion(sign, commands).replace("\\\\", "\\").rstrip("?")
            problem = f"the command {sign} is not known" + advice.replace(" Did you mean", "; try")
            raise Unreadable(problem, self.start)
        else:
            raise Unreadable(f"the character {sign!r} has no meaning here", self.start)

    def ends_a_factorial(self) -> bool:
        """Whether the ! of != belongs to what stands before it, as in n!=n(n-1)!."""
        last = self.tokens[-1] if self.tokens else None
        if last is None or self.text[self.start - 1] == " " or last.value in GREEK:
            return False
        index = len(self.tokens) > 1 and self.tokens[-2].kind == "UNDER"
        count = not index and (last.kind != "NAME" or last.value in _COUNTS)
        if count and not self.latex and not re.match(r"0(?![.,]\d)", self.text[self.at :]):
            problem = "this may be a factorial or ≠; write n! = or n != with a space"
            raise Unreadable(problem, self.start)
        return self.latex

    def increment(self) -> re.Match[str] | None:
        """Δt is one name, unless Δ is a known one."""
        return None if "Delta" in self.known else self.take(r" ?([a-z])(?![a-z])")

    def styled(self, command: str) -> None:
        """A word or a label in a font of its own. Anything else is read without the font."""
        before = self.at
        match = self.take(_BRACED)
        content = (match[1] or match[2] or "").strip() if match else ""
        words = content.strip(",:").split()
        if words and words[0] in KEYWORDS and words[1:] in ([], ["all"]):
            self.emit(*KEYWORDS[words[0]])
        elif command in spelling.STYLED and content in ("E", "V", "P"):
            self.emit("NAME", {"E": "𝔼", "V": "Var", "P": "P"}[content])
        elif command in (r"\mathbf", r"\boldsymbol", r"\bm") and len(content) < 2:
            self.emit("PREFIX", "bold")
            self.at = before
        elif re.fullmatch(_WORD, content):
            self.emit(*(SIGNS.get(content) or ("NAME", content)))
        elif content and command.startswith((r"\text", r"\mbox")):
            if words and words[0] in KEYWORDS:
                self.at = before
                self.take(r"\s*\{[\s,]*\w+")
                self.emit(*KEYWORDS[words[0]])
                self.emit("OPEN", "{")
            elif content in (",", "."):
                self.sign(content)
            else:
                self.emit("NAME", quote(re.sub(r"\\(.)", r"\1", content)))
        elif content or not match:
            self.at = before

    def word(self, word: str) -> None:
        subscript = bool(self.tokens) and self.tokens[-1].kind == "UNDER"
        whole = word in self.known or word in _WHOLE_WORDS or self.template
        if subscript and self.latex and not whole and len(word) < 4:
            self.at = self.start + 1
            self.emit("NAME", word[0])
        elif subscript:
            tail = None if self.latex else self.take("[A-Za-z0-9]*")
            self.emit("NAME", word + (tail[0] if tail else ""))
        elif word == "Delta" and (match := self.increment()):
            self.emit("NAME", f"Delta {match[1]}")
        elif word in self.known:
            self.emit("NAME", word)
            self.digits()
        elif meaning := SIGNS.get(word) or KEYWORDS.get(word):
            self.emit(*meaning)
        elif word in OPERATORS and self.text[self.at : self.at + 1] in ("_", "(", "["):
            self.emit("NAME", OPERATORS[word])
        elif word in ("lam", "lamda") and "lambda" in self.known:
            self.emit("NAME", "lambda")
            self.digits()
        elif len(word) == 2 and not whole and f"{word[0]}_{word[1]}" in self.known:
            for token in (("NAME", word[0]), ("UNDER", "_"), ("NAME", word[1])):
                self.emit(*token)
        else:
            parts = [word] if whole else self.split(word)
            if (
                len(parts) > 1
                and not self.latex
                and self.tokens
                and self.tokens[-1].kind == "CARET"
            ):
                problem = "it is not clear whether this is in the exponent; add brackets"
                raise Unreadable(problem, self.start + len(parts[0]))
            for part in parts:
                self.letter(part)
                self.start += len(part)
            self.digits()

    def letter(self, name: str) -> None:
        base, *marks = list(unicodedata.normalize("NFKD", name)) if len(name) == 1 else [name]
        if len(marks) == 1 and marks[0] in spelling.ACCENTS:
            self.emit("PREFIX", spelling.ACCENTS[marks[0]])
        elif marks:
            base = name
        self.emit(*(SIGNS.get(base, ("NAME", base)) if len(name) == 1 else ("NAME", base)))

    def split(self, word: str) -> list[str]:
        """Split a word into names. In plain text, a longer word splits only into names in use."""
        if len(word) <= 2 or self.latex:
            return list(word)
        names = sorted({*self.known, *self.alone, *GREEK} & _stretches(word), key=len, reverse=True)
        parts = re.findall("|".join(map(re.escape, names)), word) if names else []
        return parts if "".join(parts) == word else [word]

    def digits(self) -> None:
        """In plain text, mu1 is mu with the subscript 1."""
        if not self.latex and (match := self.take(r"[0-9]+(?![.0-9]*\.[0-9])")):
            self.emit("UNDER")
            self.emit("NUMBER", match[0])


def _stretches(word: str) -> set[str]:
    return {word[i : i + size] for i in range(len(word)) for size in range(1, 12)}
