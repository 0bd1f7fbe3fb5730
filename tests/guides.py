"""Following a guide of docs/guides/ as its reader would."""

import io
import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from pathlib import Path

from tests.cli.commands import invoke

GUIDES = Path(__file__).parent.parent / "docs" / "guides"
_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"\d+([.,]\d+)*")


def follow(
    name: str,
    addresses: Mapping[str, str] = {},
    start: Callable[[list[str]], str] | None = None,
) -> list[str]:
    """Run a guide's blocks in order, in the current folder, and return the outputs that it shows.

    A `text` block is the output of the block before it. Its words must match, while its numbers
    may drift, so the caller checks those that matter. A `toml` block is saved under the name in
    its first line. `start` gets the arguments of a `watch` or `serve`, and returns its output.
    """
    text = (GUIDES / f"{name}.md").read_text()
    for printed, real in addresses.items():
        assert printed in text
        text = text.replace(printed, real)
    output, shown = "", []
    for language, block in _BLOCK.findall(text):
        if language == "text":
            assert _NUMBER.sub("0", output) == _NUMBER.sub("0", block), output
            shown.append(output)
        elif language == "toml":
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif language == "python":
            with redirect_stdout(io.StringIO()) as stdout:
                exec(compile(block, name, "exec"), {})
            output = stdout.getvalue()
        else:
            program, *arguments = shlex.split(block)
            assert (language, program) == ("sh", "streamapt")
            output = _scan(arguments) if arguments[0] == "scan" else start(arguments)
    return shown


def _scan(arguments: list[str]) -> str:
    """In this process, which saves seconds. Returns the summary."""
    *arguments, redirection, target = arguments
    result = invoke(*arguments)
    assert (redirection, result.exit_code) == (">", 0), result.stderr
    Path(target).write_text(result.stdout)
    return re.sub(r"Compiling .*\n", "", result.stderr)  # on a cold cache
