"""Numbers, however they are written, to floats."""

_MISSING = frozenset(
    ("", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", r"\n")
)


def is_missing(text: str) -> bool:
    """Whether `text` is one of the usual ways to say that there is no value."""
    return text.strip().casefold() in _MISSING
