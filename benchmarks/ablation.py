"""What each part of the monitor is worth: the benchmarks again, with that part switched off.

    python -m benchmarks.ablation --data DIR [PART ...]

A part is switched off by setting a constant before the kernels are compiled, so each takes a
process and a compilation of its own: about a minute.
"""

import argparse
import importlib
import math
import multiprocessing
import os
import tempfile
from pathlib import Path

from benchmarks.tables import print_table

# Each part's module in streamapt.detect, constant, and the value that switches it off.
PARTS = {
    "nothing": None,
    "forecast view": ("scoring", "_WEIGHTS", (1.0, 0.0, 1.0, 0.7, 1.0, 0.7)),
    "burst and level views": ("scoring", "_WEIGHTS", (1.0, 1.0, 0.0, 0.0, 1.0, 0.7)),
    "jump and volatility views": ("scoring", "_WEIGHTS", (1.0, 1.0, 1.0, 0.7, 0.0, 0.0)),
    "joint view": ("scoring", "_JOINT_WEIGHT", 0.0),
    "weighting of context": ("learning", "_LEAST_WEIGHT", 1.0),
    "seasons": ("season", "_SWITCH_BELOW", 0.0),
    "cycles found in the data": ("period", "_LEAST_RISE", math.inf),
    "daily habits": ("views", "_SPIKE", math.inf),
    "learning late": ("density", "DELAY", 0),
    "withholding streaks": ("density", "_SURPRISING", math.inf),
    "starting credit": ("calibration", "_CREDIT", 0),
    "leaps": ("change", "_LEAP_WEIGHT", 0.0),
    "discount for wandering": ("wandering", "_DISCOUNTS", (0.0, 0.0)),
}
HEADER = ["without", "NAB", "NAB, no times", "NAB, all kinds", "mscloud", "tabular", "SKAB", "TCPD"]


def measure(part: str, data: Path) -> list[str]:
    with tempfile.TemporaryDirectory() as cache:
        if switch := PARTS[part]:
            os.environ["NUMBA_CACHE_DIR"] = cache
            name, constant, value = switch
            module = importlib.import_module(f"streamapt.detect.{name}")
            assert hasattr(module, constant), f"{name} has no {constant} any more"
            setattr(module, constant, value)
        return [part, *figures(data)]


def figures(data: Path) -> list[str]:
    from benchmarks import accuracy, change, scores

    corpora = accuracy.load(data)
    timed = [(series, accuracy.watch(series)) for series in corpora["nab"]]
    untimed = [(series, accuracy.watch(series._replace(times=None))) for series in corpora["nab"]]
    on_nab = [
        scores.nab((series, accuracy.alerted(batch, kinds)) for series, batch in results)
        for results, kinds in ((timed, ["point"]), (untimed, ["point"]), (timed, accuracy.KINDS))
    ]
    ranked = [
        rank((series, accuracy.watch(series).score) for series in corpora[name])
        for name, rank in accuracy.RANKED.items()
    ]
    return [*(f"{x:.1f}" for x in on_nab), *(f"{x:.3f}" for x in (*ranked, change.tcpd(data)[0]))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART")
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = (pool.apply(measure, (part, arguments.data)) for part in arguments.parts)
        print_table(HEADER, rows)


if __name__ == "__main__":
    main()
