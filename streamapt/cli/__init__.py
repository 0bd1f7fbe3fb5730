"""The `streamapt` command."""

import click

from streamapt.cli.demo import demo
from streamapt.cli.scan import scan
from streamapt.cli.serve import serve


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamapt")
def main() -> None:
    """Find anomalies and changes in metrics, with no labels and no tuning."""


main.add_command(scan)
main.add_command(serve)
main.add_command(demo)
