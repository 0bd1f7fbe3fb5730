"""The paper's simulation study: L1 risk on five densities at six sample sizes.

    python -m benchmarks.study
    python -m benchmarks.study --replicates 10 --peer-replicates 2

It runs on one core, prints Markdown tables, and draws the risk curves and typical fits.
"""

import argparse
import itertools
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks import study_figures
from benchmarks.estimators import DEPTH, METHODS, TREES
from benchmarks.scenarios import SCENARIOS

SIZES = (125, 250, 500, 750, 1000, 1250)
TYPICAL_SIZE = 500
# Estimates are taken at the centre of each leaf, where a tree's is exact for the whole leaf.
CENTRES = (np.arange(2**DEPTH) + 0.5) / 2**DEPTH
# The true densities have jumps inside leaves, so the loss is summed on a finer grid.
FINE_GRID = (np.arange(2**DEPTH * 32) + 0.5) / (2**DEPTH * 32)

# The paper only plots its risks. These come from a separate NumPy implementation that agrees
# with its author's R package PTT: 50 replicates, standard errors of at most 0.009.
REFERENCE_SIZES = (125, 500, 1250)
REFERENCE_RISKS = {
    "Markov-APT": {
        1: (0.536, 0.262, 0.174),
        2: (0.267, 0.171, 0.119),
        3: (0.282, 0.164, 0.120),
        4: (0.273, 0.158, 0.098),
        5: (0.226, 0.134, 0.102),
    },
    "OPT": {
        1: (0.526, 0.251, 0.162),
        2: (0.288, 0.217, 0.137),
        3: (0.307, 0.191, 0.142),
        4: (0.273, 0.154, 0.090),
        5: (0.248, 0.150, 0.124),
    },
    "PT": {
        1: (1.441, 1.160, 0.863),
        2: (0.436, 0.282, 0.198),
        3: (0.326, 0.194, 0.142),
        4: (0.360, 0.230, 0.168),
        5: (0.295, 0.183, 0.138),
    },
}
TOLERANCE = 0.02

TRUTH = {number: scenario.pdf(FINE_GRID) for number, scenario in SCENARIOS.items()}


class Trial(NamedTuple):
    loss: float
    fit_seconds: float
    query_seconds: float


Trials = dict[tuple[str, int, int], list[Trial]]  # By method, scenario and sample size.


def sample(scenario: int, size: int, replicate: int) -> np.ndarray:
    """The same for every method, so that their losses can be compared in pairs."""
    return SCENARIOS[scenario].sample(size, np.random.default_rng([scenario, size, replicate]))


def l1_loss(estimate: np.ndarray, scenario: int) -> float:
    """∫|estimate - truth|, counting whatever mass the estimate puts outside [0, 1]."""
    inside = np.abs(estimate[:, None] - TRUTH[scenario].reshape(len(CENTRES), -1)).mean()
    return inside + 1 - estimate.mean()


def trial(method: str, scenario: int, data: np.ndarray) -> Trial:
    start = time.process_time()
    density = METHODS[method](data)
    fitted = time.process_time()
    estimate = density(CENTRES)
    queried = time.process_time()
    return Trial(l1_loss(estimate, scenario), fitted - start, (queried - fitted) / len(CENTRES))


def run(replicates: int, peer_replicates: int) -> Trials:
    for method in TREES:  # Compile the kernels and fill their tables before anything is timed.
        trial(method, 1, sample(1, SIZES[0], 0))
    trials = defaultdict(list)
    cases = list(itertools.product(range(replicates), SCENARIOS, SIZES))
    for replicate, scenario, size in tqdm(cases, disable=None):
        data = sample(scenario, size, replicate)
        for method in METHODS if replicate < peer_replicates else TREES:
            trials[method, scenario, size].append(trial(method, scenario, data))
    return dict(trials)


def print_table(title: str, header: list[str], rows: Iterable[list]) -> None:
    print(f"\n{title}\n")
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(map(str, row)), "|")


def report_risks(losses: dict, methods: list[str]) -> None:
    print_table(
        "Mean L1 loss",
        ["scenario", "n", *methods],
        (
            [scenario, size, *(f"{losses[m, scenario, size].mean():.3f}" for m in methods)]
            for scenario, size in itertools.product(SCENARIOS, SIZES)
        ),
    )
    errors = {
        method: max(
            each.std() / len(each) ** 0.5 for key, each in losses.items() if key[0] == method
        )
        for method in methods
    }
    print("\nLargest standard errors:", ", ".join(f"{m} {e:.3f}" for m, e in errors.items()))


def report_excess(losses: dict, methods: list[str]) -> None:
    """The paper's paired comparison, as its range over the sample sizes."""

    def excess(method: str, scenario: int) -> str:
        pairs = [(losses[method, scenario, n], losses[methods[0], scenario, n]) for n in SIZES]
        means = [np.mean(theirs / ours[: len(theirs)] - 1) for theirs, ours in pairs]
        return f"{min(means):+.0%} to {max(means):+.0%}"

    print_table(
        f"Mean excess of loss over {methods[0]}'s on the same sample, from least to most by n",
        ["scenario", *methods[1:]],
        ([s, *(excess(method, s) for method in methods[1:])] for s in SCENARIOS),
    )


def report_agreement(losses: dict) -> None:
    rows, gaps = [[scenario] for scenario in SCENARIOS], []
    for method, by_scenario in REFERENCE_RISKS.items():
        for row, (scenario, expected) in zip(rows, by_scenario.items(), strict=True):
            found = np.array([losses[method, scenario, n].mean() for n in REFERENCE_SIZES])
            row.append(" / ".join(f"{gap:+.3f}" for gap in found - expected))
            gaps.extend(np.abs(found - expected))
    sizes = " / ".join(map(str, REFERENCE_SIZES))
    print_table(f"Risk less the reference's, at n = {sizes}", ["scenario", *REFERENCE_RISKS], rows)
    agreeing = sum(gap <= TOLERANCE for gap in gaps)
    print(f"\n{agreeing} of {len(gaps)} within {TOLERANCE}; the largest gap is {max(gaps):.3f}")


def report_times(trials: Trials, methods: list[str]) -> None:
    def median(method: str, size: int) -> Trial:
        return Trial(*np.median([t for s in SCENARIOS for t in trials[method, s, size]], axis=0))

    small, large = SIZES[0], SIZES[-1]
    print_table(
        "Median processor time. Fitting includes tuning.",
        ["method", f"fit {small} (ms)", f"fit {large} (ms)", f"query after {large} (µs a point)"],
        (
            [
                method,
                *(f"{median(method, size).fit_seconds * 1e3:.1f}" for size in (small, large)),
                f"{median(method, large).query_seconds * 1e6:.2f}",
            ]
            for method in methods
        ),
    )


def typical_fits(losses: dict, methods: list[str]) -> dict:
    """Every method's estimate from the sample on which the first has its median loss."""
    fits = {}
    for scenario in SCENARIOS:
        ranked = np.argsort(losses[methods[0], scenario, TYPICAL_SIZE])
        data = sample(scenario, TYPICAL_SIZE, ranked[len(ranked) // 2])
        for method in methods:
            estimate = METHODS[method](data)(CENTRES)
            fits[method, scenario] = estimate, l1_loss(estimate, scenario)
    return fits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=200, help="for the four trees")
    parser.add_argument("--peer-replicates", type=int, default=10, help="for the mixture and KDE")
    parser.add_argument("--figures", type=Path, default=Path("build"), help="where they are saved")
    options = parser.parse_args()
    if options.replicates < 1:
        parser.error("--replicates must be at least 1")
    options.figures.mkdir(parents=True, exist_ok=True)
    methods = list(METHODS if options.peer_replicates > 0 else TREES)

    with threadpool_limits(1):
        trials = run(options.replicates, options.peer_replicates)
    losses = {key: np.array([t.loss for t in each]) for key, each in trials.items()}
    report_risks(losses, methods)
    report_excess(losses, methods)
    report_agreement(losses)
    report_times(trials, methods)
    study_figures.draw_risks(losses, methods, SIZES, options.figures / "study_risks.png")
    fits = typical_fits(losses, methods)
    study_figures.draw_fits(fits, methods, CENTRES, options.figures / "study_fits.png")
    print(f"\nThe figures are in {options.figures}")


if __name__ == "__main__":
    main()
