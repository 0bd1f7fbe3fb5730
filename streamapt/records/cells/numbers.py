"""Numbers, however they are written, to floats."""

import re

POINT, COMMA = ".", ","

# What stands in for a number, but is as often one of the values of a field of text.
NO_STATE = frozenset(("undefined", "unavailable", "unknown"))
_MISSING = NO_STATE.union(
    ("", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", r"\n")
)
_FLAGS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_LONGEST_TEXT = 64
# A typographic minus, apostrophe and spaces, and the full-width forms of ASCII.
_PLAIN = str.maketrans("\u2212\u2019\u00a0\u2009\u202f", "-'   ") | {
    code + 0xFEE0: code for code in range(0x21, 0x7F)
}
_DECORATION = " $€£¥%"
_GROUPS = r"[1-9]\d{{0,2}}(?:[{marks}' ]\d{{3}})+|[1-9]\d?(?:[{marks}]\d\d)+[{marks}]\d{{3}}"
_SPELLINGS = {
    mark: re.compile(
        rf"(?:{_GROUPS.format(marks=other)}|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", re.ASCII
    )
    for mark, other in ((POINT, COMMA), (COMMA, POINT))
}


def is_missing(text: str) -> bool:
    """Whether `text` is one of the usual ways to say that there is no value."""
    return text.strip().casefold() in _MISSING


def readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a number.

    >>> readings("1.234,5"), readings("(12.5)"), readings("1,234"), readings("twelve")
    ({',': 1234.5}, {'.': -12.5}, {'.': 1234.0, ',': 1.234}, {})
    """
    if len(text) > _LONGEST_TEXT:
        return {}
    text = text.translate(_PLAIN).strip()
    if text.casefold() in _FLAGS:
        return dict.fromkeys(_SPELLINGS, _FLAGS[text.casefold()])
    sign, digits = _split_sign(text.strip(_DECORATION))
    digits = digits.strip(_DECORATION)
    found = {}
    for mark, spelling in _SPELLINGS.items():
        if spelling.fullmatch(digits) and digits.lstrip(mark)[:1].isdigit():
            plain = re.sub(rf"[^\d{mark}eE+-]", "", digits).replace(mark, POINT)
            found[mark] = sign * float(plain)
    return found


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    try:
        float(text)
    except ValueError:
        return bool(readings(text))
    return "_" not in text


def parse_number(text: str, decimal: str | None) -> float | str | None:
    """A float, None for a missing value, or the text itself if it is no number.

    `decimal` matters only for text such as 1,234 that is a number under both marks.
    """
    if decimal != COMMA and "_" not in text:
        try:
            number = float(text)
        except ValueError:
            pass
        else:
            return number if number == number else None
    if is_missing(text):
        return None
    found = readings(text)
    if len(set(found.values())) == 1:
        return found.popitem()[1]
    return found.get(decimal or "", text.strip())


def _split_sign(text: str) -> tuple[int, str]:
    if text.startswith("(") and text.endswith(")"):
        return -1, text[1:-1]
    if text.endswith("-"):
        return -1, text[:-1]
    return (-1, text[1:]) if text.startswith("-") else (1, text.removeprefix("+"))
