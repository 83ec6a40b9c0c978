"""How each sign is spelled in LaTeX, in plain text and in Unicode."""

from qsym.algebra.names import GREEK


def _words(text: str) -> list[str]:
    return text.split()


def _table(kind: str, spellings: dict[str, str]) -> dict[str, tuple[str, str]]:
    return {way: (kind, sign) for sign, ways in spellings.items() for way in ways.split()}


SIGNS = {
    **_table("SIGN", {"+": "+", "-": "- − – ‐ ‑"}),
    **_table("TIMES", {"*": r"* · ⋅ × ∗ ∙ \cdot \times \ast \star", "/": r"/ ÷ ∕ ⁄ \div"}),
    **_table("TIMES", {"min": r"\wedge ∧", "max": r"\vee ∨"}),
    **_table(
        "RELATION",
        {
            "=": r"= == := ≡ \equiv \coloneqq \triangleq",
            "<": r"< \lt",
            ">": r"> \gt",
            "<=": r"<= ≤ ⩽ \le \leq \leqslant",
            ">=": r">= ≥ ⩾ \ge \geq \geqslant",
            "!=": r"!= ≠ \ne \neq",
            "~": r"≈ ≃ ~= \approx \simeq \doteq",
            "->": r"-> → \to \rightarrow \downarrow \uparrow",
            "in": r"∈ \in",
            "..": "..",
            "over": r"\over",
            "choose": r"\choose",
        },
    ),
    **_table("SEPARATOR", {",": ",", ";": ";", ":": r": \colon", "|": r"\mid ∣", "&": "&"}),
    **_table("SEPARATOR", {"row": r"\\ \cr", "and": r"\land", "or": r"\lor"}),
    **_table("SEPARATOR", {"so": r"⇒ ⟹ => \Rightarrow \Longrightarrow \implies"}),
    **_table("SEPARATOR", {"iff": r"⇔ ⟺ \Leftrightarrow \Longleftrightarrow \iff"}),
    **_table("OPEN", {"(": "(", "[": r"[ \lbrack", "{": "{", r"\{": r"\{ \lbrace"}),
    **_table("OPEN", {"⌊": r"⌊ \lfloor", "⌈": r"⌈ \lceil", "|": r"\lvert", "⟨": r"⟨ \langle"}),
    **_table("CLOSE", {"(": ")", "[": r"] \rbrack", "{": "}", r"\{": r"\} \rbrace"}),
    **_table("CLOSE", {"⌊": r"⌋ \rfloor", "⌈": r"⌉ \rceil", "|": r"\rvert", "⟨": r"⟩ \rangle"}),
    **_table("BAR", {"|": r"| \vert"}),
    **_table("CARET", {"^": "^", "**": "**"}),
    **_table("UNDER", {"_": "_"}),
    **_table("POSTFIX", {"'": r"' ′ ’ \prime", "!": "!", "%": r"% \%"}),
    **_table("PAIR", {"frac": r"\frac \dfrac \tfrac \cfrac \nicefrac \sfrac"}),
    **_table("PAIR", {"binom": r"\binom \dbinom \tbinom"}),
    **_table("PREFIX", {"sqrt": r"\sqrt √ sqrt", "bar": r"\bar \overline", "under": r"\underline"}),
    **_table("PREFIX", {"tilde": r"\tilde \widetilde", "hat": r"\hat \widehat"}),
    **_table("PREFIX", {"bold": r"\vec"}),
    **_table("NAME", {"∑": r"∑ \sum", "∏": r"∏ \prod", "∫": r"∫ \int", "∂": r"∂ \partial"}),
    **_table("NAME", {"oo": r"∞ \infty oo inf infinity", "...": r"... … ⋯ \dots \ldots \cdots"}),
    **_table("NAME", {"𝔼": "𝔼", "P": r"ℙ \Pr Pr Prob", "Var": "𝕍 var", "l": r"\ell ℓ"}),
    **_table("NAME", {"rho": r"\varrho ϱ", "phi": r"\varphi ϕ", "theta": r"\vartheta ϑ"}),
    **_table("NAME", {"epsilon": r"\varepsilon ϵ", "mu": "µ", "Re": r"\Re", "Im": r"\Im"}),
    **_table("NAME", {word: rf"\{word} {letter}" for word, letter in GREEK.items()}),
    **_table("SPACE", {"": r"\, \; \: \! \> ~ \displaystyle \textstyle \limits \nolimits \boxed"}),
    **_table("SPACE", {"": r"\nonumber \notag \thinspace \enspace \forall ∀ \middle \mathstrut"}),
    **_table("SPACE", {"quad": r"\quad \qquad"}),
}

FUNCTIONS = _words(
    "exp ln log lg min max abs floor ceil ceiling factorial binomial binom sin cos tan sinh cosh "
    "tanh arctan atan erf erfc Re Im lim Min Max Abs LambertW besseli uppergamma lowergamma"
)
INDICES = frozenset("ijklmn")
"""The letters that are taken for whole numbers."""
OPERATORS = {"sum": "∑", "Sum": "∑", "prod": "∏", "Product": "∏", "int": "∫", "Integral": "∫"}
KEYWORDS = {
    **_table("SEPARATOR", {"if": "if for when where with если при falls für wenn si"}),
    **_table("SEPARATOR", {"and": "and und и", "or": "or oder или"}),
    **_table("NAME", {"otherwise": "otherwise else sonst иначе"}),
}
ACCENTS = {"\u0303": "tilde", "\u0302": "hat", "\u0304": "bar", "\u0305": "bar"}
UPRIGHT = _words(r"\text \textrm \textit \textnormal \mbox \mathrm \mathit \mathsf \operatorname")
STYLED = _words(r"\mathbb \mathcal \mathscr \mathbf \boldsymbol \bm \textbf \rm")
RAISED = dict(zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿⁱᵏᶜᵐʲˣᵗᴷᴺ", "0123456789+-()nikcmjxtKN", strict=True))
LOWERED = dict(zip("₀₁₂₃₄₅₆₇₈₉₊₋ₙᵢⱼₖₘₛₐ", "0123456789+-nijkmsa", strict=True))
FRACTIONS = {"½": "12", "⅓": "13", "⅔": "23", "¼": "14", "¾": "34"}
