"""`streamapt compile`: fill the cache of machine code ahead of time."""

import click


@click.command("compile")
def compile_kernels() -> None:
    """Compile the detector now, so that later runs start in seconds.

    The code is kept in NUMBA_CACHE_DIR if that is set, and otherwise beside the package or in the
    user's cache. For an image, set NUMBA_CPU_NAME=generic both here and wherever it runs.
    """
    from streamapt.cli.compiling import compilation_notice
    from streamapt.jit.events import cache_errors

    with compilation_notice():
        _run_kernels()
    if cache_errors:
        raise click.ClickException(
            f"the compiled code could not be stored ({cache_errors[0]}); "
            "set NUMBA_CACHE_DIR to a folder that can be written"
        )
    click.echo("The kernels are compiled and cached.", err=True)


def _run_kernels() -> None:
    """Those of the monitors and of river's components. A report's depend on its data."""
    import numpy as np

    from streamapt import DriftDetector, Monitor
    from streamapt.detect.migrations import takeover
    from streamapt.distribution import format1
    from streamapt.service.keys.monitors import warm_up

    warm_up({}, distributions=True)
    takeover.warm_up()
    format1.warm_up()
    values = np.random.default_rng(0).normal(size=3000)
    values[2000::5] = 1 + values[2000::5] / 100  # A new mode, for what explains a `shape` alert.
    Monitor().update_many(values)
    DriftDetector().update(0.0)
