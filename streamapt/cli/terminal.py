"""Users' text on a terminal."""

import os
import sys


def printable(text: str) -> str:
    r"""The text on one line, and without terminal codes.

    >>> print(printable("a\x1b[2J\nb"))
    a\x1b[2J\nb
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def silence_standard_output() -> None:
    """Python flushes standard output at exit, which would fail or wait on the pipe once more."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
