"""Users' text on a terminal."""


def printable(text: str) -> str:
    r"""The text on one line, and without terminal codes.

    >>> print(printable("a\x1b[2J\nb"))
    a\x1b[2J\nb
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
