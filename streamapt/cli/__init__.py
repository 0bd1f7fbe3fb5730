"""The `streamapt` command."""

import click


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamapt")
def main() -> None:
    """Find anomalies and changes in metrics, with no labels and no tuning."""
