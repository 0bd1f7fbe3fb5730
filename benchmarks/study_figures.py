"""The figures of `benchmarks.study`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from PIL import Image

from benchmarks.scenarios import SCENARIOS

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#56B4E9", "#009E73", "#E69F00", "#D55E00", "#CC79A7")
MARKERS = "os^vDx"
RISK_TICKS = (0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5)


def draw_risks(losses: dict, methods: list[str], sizes: tuple[int, ...], path: Path) -> None:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    *panels, key = figure.subplots(2, 3).flat
    for panel, (number, scenario) in zip(panels, SCENARIOS.items(), strict=True):
        for method, colour, marker in zip(methods, COLOURS, MARKERS, strict=False):
            risks = [losses[method, number, size].mean() for size in sizes]
            panel.semilogy(sizes, risks, color=colour, marker=marker, markersize=4, label=method)
        limits = panel.get_ylim()
        panel.set_yticks(RISK_TICKS, map(str, RISK_TICKS))
        panel.yaxis.set_minor_locator(NullLocator())
        panel.set(title=f"{number}: {scenario.title}", xticks=sizes, ylim=limits)
        panel.set(xlabel="sample size", ylabel="L1 risk")
        panel.tick_params(labelsize=8)
        panel.grid(alpha=0.3)
    key.legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    key.axis("off")
    save(figure, path)


def draw_fits(fits: dict, methods: list[str], xs: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(2.2 * len(methods), 9), layout="constrained")
    rows = figure.subplots(len(SCENARIOS), len(methods), sharex=True, sharey="row")
    for row, (number, scenario) in zip(rows, SCENARIOS.items(), strict=True):
        truth = scenario.pdf(xs)
        row[0].set(ylabel=f"scenario {number}", ylim=(0, 1.5 * truth.max()))
        for panel, method, colour in zip(row, methods, COLOURS, strict=False):
            estimate, loss = fits[method, number]
            panel.fill_between(xs, truth, color="0.8", linewidth=0)
            panel.plot(xs, estimate, color=colour, linewidth=0.8)
            panel.set_title(f"{method}, loss {loss:.2f}", fontsize=10)
            panel.set(xlim=(0, 1), xticks=(0, 0.5, 1))
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file much smaller."""
    figure.savefig(path, dpi=100)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        path, optimize=True
    )
