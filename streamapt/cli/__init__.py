"""The `streamapt` command."""

from typing import Any

import click

from streamapt.cli.compile import compile_kernels
from streamapt.cli.demo import demo
from streamapt.cli.scan import scan
from streamapt.cli.serve import serve
from streamapt.cli.state import state
from streamapt.cli.watch import watch
from streamapt.service.process.limits import shortage
from streamapt.service.process.memory import collect_rarely


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except Exception as error:
            if (message := shortage(error) or _refusal_to_compile(error)) is None:
                raise
        raise click.ClickException(message)  # Here, the error no longer holds on to any memory.


def _refusal_to_compile(error: Exception) -> str | None:
    return str(error) if isinstance(error, ImportError) and error.name == "streamapt.jit" else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamapt")
def main() -> None:
    """Find anomalies and changes in metrics, with no labels and no tuning."""
    collect_rarely()


main.add_command(scan)
main.add_command(watch)
main.add_command(serve)
main.add_command(state)
main.add_command(demo)
main.add_command(compile_kernels)
