"""Reading a user's file as text or as TOML, however their editor saved it."""

import codecs
import tomllib
from collections.abc import Collection, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from qsym.errors import ParseError, TooLarge, suggestion

MAX_BYTES = 50_000_000
FORMAT = 1
"""The newest version of the TOML formats."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path) -> str:
    """The file's text, with "\\n" for line ends. A legacy code page is refused, not guessed."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ParseError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise TooLarge(f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ParseError(
            f"{path}, line {line}: the byte {data[error.start]:#04x} is not Unicode text. "
            "Save the file as UTF-8."
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: str | Path) -> dict[str, Any]:
    """A TOML file that starts with ``format = 1``, without that key. Floats come as `Decimal`."""
    try:
        content = tomllib.loads(read_text(path), parse_float=Decimal)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ParseError(f"{path} is not valid TOML: {error}.") from None
    found = content.pop("format", None)
    if found is None:
        raise ParseError(
            f"{path} has no format version. Put `format = {FORMAT}` in its first line."
        )
    if type(found) is not int or not 1 <= found <= FORMAT:
        raise ParseError(f"{path} has format = {found!r}, but this qsym reads `format = {FORMAT}`.")
    return content


def check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    """Refuse a key that means nothing, and name the nearest that does."""
    for key in table:
        if key not in known:
            raise ParseError(
                f"{where}: unknown key {key!r}.{suggestion(key.lower(), known)} "
                f"The keys are: {', '.join(known)}."
            )
