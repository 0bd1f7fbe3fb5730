"""What each part of the monitor is worth: the benchmarks again, with that part switched off.

    python -m benchmarks.ablation --data DIR [PART ...]

A part is switched off by replacing a constant or a routine before the kernels are compiled, so
each takes a process and a compilation of its own.
"""

import argparse
import importlib
import math
import multiprocessing
import os
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.corpora import INCIDENT_SETS
from benchmarks.tables import print_table


def base_measure(model: Any, nodes: Any, leaf: int) -> float:
    return 0.0


def histogram(model: Any, nodes: Any, leaf: int) -> float:
    """Each leaf's share of the counts, with one more count spread over all so that none is 0."""
    leaves = len(nodes.count) // 2
    return math.log((leaves * nodes.count[leaves + leaf] + 1) / (nodes.count[1] + 1))


def always_one(noise: Any, hour: int, level: int) -> float:
    return 1.0


def never(*arguments: Any) -> bool:
    return False


def at_zero(*arguments: Any) -> int:
    return 0


# Each part's module, the name there, and what replaces it.
PARTS: dict[str, tuple[str, str, Any] | None] = {
    "nothing": None,
    "trees: the base measure alone": ("model.forward", "log_predictive", base_measure),
    "trees: a histogram of their leaves": ("model.forward", "log_predictive", histogram),
    "rhythms": ("detect.expect.forecast", "_RIDGES", (1e30, 1.0)),
    "noise by hour and level": ("detect.expect.noise", "factor", always_one),
    "gaps in the density": ("detect.gauges.density", "_WIDE", 1e9),
    "high and low views": ("detect.gauges.views", "WEIGHTS", (0.0, 0.0, 0.0, 0.25, 1 / 3, 0.29)),
    "step view": ("detect.gauges.views", "WEIGHTS", (0.0, 0.11, 0.11, 0.0, 0.44, 0.39)),
    "burst view": ("detect.gauges.views", "WEIGHTS", (0.0, 0.12, 0.12, 0.35, 0.47, 0.0)),
    "records": ("detect.gauges.views", "_take_record", never),
    "the ladder": ("detect.gauges.ladder", "_WEIGHT", 0.0),
    "what recurs by the hour": ("detect.gauges.seasonal", "_LEAST_HOURS", 1000),
    "what recurs by the calendar": ("detect.gauges.seasonal", "by_calendar", at_zero),
    "a young monitor's doubt": ("detect.gauges.budget", "_DOUBT", 0.0),
    "the range's end halfway to a fault": ("detect.expectation", "_cut", never),
    "reach": ("detect.combination", "_REACHES", 0.0),
}


def replace(name: str, attribute: str, value: Any) -> None:
    from streamapt.jit import inlined

    module = importlib.import_module(f"streamapt.{name}")
    assert hasattr(module, attribute), f"{name} has no {attribute} any more"
    setattr(module, attribute, inlined(value) if callable(value) else value)


def measure(part: str, data: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        replace("detect.change.watch", "update", never)  # Point alerts owe it nothing.
        if switch := PARTS[part]:
            replace(*switch)
        return [part, *figures(data)]


def figures(data: Path) -> list[str]:
    from benchmarks import accuracy, corpora, scores

    f1s = [
        scores.incidents(
            (s, accuracy.alerted(accuracy.watch(s))) for s in getattr(corpora, name)(data)
        ).f1
        for name in INCIDENT_SETS
    ]
    nab = accuracy.on_nab(corpora.nab(data))
    return [*(f"{x:.3f}" for x in (*f1s, sum(f1s) / len(f1s))), f"{nab:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART")
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(maxtasksperchild=1) as pool:
        rows = pool.imap(partial(measure, data=arguments.data), arguments.parts)
        print_table(["without", *INCIDENT_SETS, "mean F1", "NAB"], rows)


if __name__ == "__main__":
    main()
