"""`streamapt scan`: its options."""

from typing import Any

import click
from click.core import ParameterSource

from streamapt.cli import alertmanager, config, detector, every, options, prometheus
from streamapt.cli.options import OUTPUT
from streamapt.cli.serve import serve
from streamapt.cli.watch import watch
from streamapt.records.formats import CSV, FORMATS, JSON


@click.command(short_help="Find anomalies in a file, a live pipe or a query's past.")
@click.argument(
    "file", required=False, type=click.Path(exists=True, dir_okay=False, allow_dash=True)
)
@config.config_option(watch, serve)
@click.option(
    "--format",
    type=click.Choice([CSV, JSON, *FORMATS]),
    help="The format. By default the content tells.",
)
@options.field_options
@every.every_options
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark, if the numbers do not show it.",
)
@click.option("--encoding", metavar="NAME", help="The text's encoding, if it is not UTF-8.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook; by default the largest.")
@prometheus.prometheus_options(required=False)
@prometheus.range_options
@detector.detector_options
@options.key_options
@alertmanager.incidents_option
@click.option("--scores", type=OUTPUT, metavar="OUT.csv", help="Write every row's score.")
@click.option("--report", type=OUTPUT, metavar="OUT.html", help="Write a page of charts.")
@options.state_option
@options.metrics_options
@options.exposure_options(has_series=False)
def scan(**params: Any) -> None:
    """Find anomalies in FILE, or in standard input if FILE is -.

    Reads CSV and its dialects, JSON Lines, a JSON array, Excel, Parquet, and what monitoring tools
    export; text may be gzipped. Alerts go to standard output as JSON Lines, and problems and a
    summary to standard error.

    With --prometheus and --query in place of FILE, it shows what `watch` would have found.
    With --config it takes the settings of `watch` or `serve`, but sends no page and leaves their
    state alone.
    """
    source = click.get_current_context().get_parameter_source("query")
    if params["file"] is not None and source is ParameterSource.DEFAULT_MAP:
        params["query"] = ()
    if (params["file"] is None) != bool(params["query"]):
        raise click.UsageError("give either FILE, or --prometheus and --query")
    from streamapt.cli.run import run

    run(params)
