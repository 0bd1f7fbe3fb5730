"""`streamapt state`: looking into a state file, and having a key dropped or accepted."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamapt.cli.options import FILE
from streamapt.cli.terminal import printable
from streamapt.records.record import listed, quoted
from streamapt.service.errors import ServiceError

if TYPE_CHECKING:
    from streamapt.service.keys.state import Key
    from streamapt.service.local.state_file import StateFile


@click.group(short_help="List, show, accept or forget the keys of a state file.")
def state() -> None:
    """Look into the --state file of `watch` or `scan`. They may go on running meanwhile."""


@state.command("list")
@click.argument("file", type=FILE)
@click.argument("key", default="*")
def list_keys(file: Path, key: str) -> None:
    """List the keys, or those that fit KEY, in which * stands for any text."""
    from streamapt.cli.key_facts import HEADING, line
    from streamapt.service.keys.overrides import fits
    from streamapt.service.local.stored_keys import restored

    with _opened(file) as opened, opened.reading():
        click.echo(HEADING)
        for each in restored(opened, [each for each in opened.stored_keys() if fits(key, each)]):
            click.echo(printable(line(*each)))


@state.command()
@click.argument("file", type=FILE)
@click.argument("key", required=False)
def show(file: Path, key: str | None) -> None:
    """Show a key's age, rhythms, expected range and episode."""
    from streamapt.cli.key_facts import facts
    from streamapt.service.local.stored_keys import restored

    with _opened(file) as opened, opened.reading():
        for each in restored(opened, [_find(opened, key)]):
            for label, text in facts(*each):
                click.echo(printable(f"{label + ':':10} {text}"))


@state.command()
@click.argument("file", type=FILE)
@click.argument("key")
def forget(file: Path, key: str) -> None:
    """Drop a key, so that it is learned again from its next record on."""
    with _opened(file) as opened:
        opened.ask("forgotten", [found := _find(opened, key)])
    click.echo(printable(f"Forgot {found or key}."))


@state.command()
@click.argument("file", type=FILE)
@click.argument("pattern")
def accept(file: Path, pattern: str) -> None:
    """Make the present level of each key that fits PATTERN its new normal.

    Its episode ends as accepted, and it keeps its rhythms. In PATTERN, * stands for any text.
    """
    with _opened(file) as opened:
        opened.ask("accepted", keys := _fitting(opened, pattern))
    names = listed([key or "(no key)" for key in keys])
    click.echo(printable(f"The service accepts at once, or when it next starts: {names}."))


@contextmanager
def _opened(path: Path) -> "Iterator[StateFile]":
    from streamapt.cli.compiling import compilation_notice
    from streamapt.service.local.state_file import StateFile

    try:
        with compilation_notice(), closing(StateFile(path, as_guest=True)) as file:
            yield file
    except ServiceError as error:
        raise click.ClickException(str(error)) from None


def _find(file: "StateFile", text: str | None) -> "Key":
    """The one key that is meant."""
    keys = file.stored_keys() if text is None else _fitting(file, text)
    if len(keys) != 1:
        raise click.UsageError(f"name one of the {len(keys):,} keys, which `state list` shows")
    return keys[0]


def _fitting(file: "StateFile", text: str) -> "list[Key]":
    """The key that is spelled so, here or in a list, or else all that fit it as a pattern."""
    from streamapt.service.keys.overrides import fits
    from streamapt.service.keys.unused import nearest

    keys = file.stored_keys()
    by_text = {printable(key or ""): key for key in keys} | {key or "": key for key in keys}
    if fitting := [by_text[text]] if text in by_text else [key for key in keys if fits(text, key)]:
        return fitting
    raise ServiceError(f"{file.path} has no key {quoted(text, 200)}{nearest(text, [*by_text])}")
