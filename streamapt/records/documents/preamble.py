"""The code fences and comments that stand above JSON copied from a page or a script."""

import re

_PREAMBLE = re.compile(r"(?:\s*+(?:(?:```|~~~|#|//)[^\n]*+|/\*.*?\*/|<!--.*?-->))*+\s*+", re.DOTALL)


def split_preamble(text: str) -> tuple[str | None, str]:
    r"""What a text starts with, if that is a code fence or a comment, and what follows all such.

    >>> split_preamble("```json\n// May\n[1, 2]")
    ('a code fence', '[1, 2]')
    >>> split_preamble("[1, 2]")
    (None, '[1, 2]')
    """
    rest = _PREAMBLE.sub("", text, count=1)
    start = text[: len(text) - len(rest)].lstrip()
    if not start:
        return None, rest
    return "a code fence" if start[0] in "`~" else "a comment", rest
