"""The options that say whom to page and how, for `watch` and `serve`."""

from collections.abc import Mapping
from typing import Any

import click

from streamapt.cli.options import FILE, Command, Lines, tls_from, with_options
from streamapt.prometheus.alertmanager import Alertmanager
from streamapt.records.record import InputError
from streamapt.service.errors import ServiceError
from streamapt.service.paging.options import Paging

incidents_option = click.option(
    "--incidents",
    is_flag=True,
    help="Take the episodes and silences that begin close together for one page.",
)


def _positive(context: click.Context, option: click.Parameter, x: float | None) -> float | None:
    if x is not None and not x > 0:
        raise click.BadParameter("it takes a severity above 0, such as 10")
    return x


_OPTIONS = (
    click.option(
        "--alertmanager",
        metavar="URL",
        multiple=True,
        help="Send episodes and silences to this Alertmanager; repeat for each peer of a cluster. "
        "USER:PASSWORD@ in it logs in.",
    ),
    incidents_option,
    click.option(
        "--critical",
        type=float,
        callback=_positive,
        metavar="SEVERITY",
        help='From this severity up, a page has the label severity="critical".',
    ),
    click.option(
        "--alertmanager-bearer-token",
        metavar="TOKEN",
        help="Best given as STREAMAPT_ALERTMANAGER_BEARER_TOKEN, where ps does not show it.",
    ),
    click.option(
        "--alertmanager-bearer-token-file", type=FILE, help="A file to read it from each time."
    ),
    click.option(
        "--alertmanager-header",
        type=Lines(),
        metavar="'NAME: VALUE'",
        multiple=True,
        help="A header to send to Alertmanager; repeat for several.",
    ),
    click.option(
        "--alertmanager-tls-ca",
        type=FILE,
        help="The authorities to trust for Alertmanager. Without any --alertmanager-tls-* option, "
        "the --tls-* options serve it too.",
    ),
    click.option("--alertmanager-tls-cert", type=FILE, help="A client certificate for it."),
    click.option("--alertmanager-tls-key", type=FILE, help="Its key, if that is a separate file."),
)


def alertmanager_options(command: Command) -> Command:
    """Add the options that `paging_from` reads."""
    return with_options(command, _OPTIONS)


def paging_from(params: Mapping[str, Any]) -> Paging:
    """The `Paging` that a command's parameters describe, or a usage error."""
    peers = alertmanagers_from(params)
    return Paging(peers, params["hold"], params["incidents"], params["critical"])


def alertmanagers_from(params: Mapping[str, Any]) -> list[Alertmanager]:
    """The peers, or a usage error. Another server's token and headers are never sent to them."""
    prefix = "alertmanager_"
    own = {name.removeprefix(prefix): x for name, x in params.items() if name.startswith(prefix)}
    token = own["bearer_token_file"] or own["bearer_token"]
    try:
        tls = tls_from(own) or tls_from(params)
        urls = dict.fromkeys(params["alertmanager"])
        return [Alertmanager(url, own["header"], token, tls) for url in urls]
    except (InputError, ServiceError) as error:
        raise click.UsageError(str(error)) from None
