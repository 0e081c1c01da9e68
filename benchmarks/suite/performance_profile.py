"""Dolan and Moré, "Benchmarking Optimization Software with Performance Profiles"."""

import numpy as np

from benchmarks.suite.scores import solvers_of

WIDEST = 64


def time_ratios(results):
    """Return each solver's times over the best solver's, sorted; infinite where it failed."""
    solvers = solvers_of(results)
    times = np.array(
        [
            [row[solver]["seconds"] if row[solver].get("solved") else np.inf for solver in solvers]
            for row in results.values()
        ]
    )
    best = times.min(axis=1, keepdims=True)
    ratios = times / np.where(best < np.inf, best, 1.0)
    return dict(zip(solvers, np.sort(ratios, axis=0).T, strict=True))


def draw(results_by_set, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(0.5 + 3.2 * len(results_by_set), 3.2), layout="constrained")
    panels = figure.subplots(1, len(results_by_set), sharey=True, squeeze=False)[0]
    factors = np.geomspace(1, WIDEST, 600)
    for axes, (title, results) in zip(panels, results_by_set.items(), strict=True):
        for solver, ratios in time_ratios(results).items():
            shares = np.searchsorted(ratios, factors, side="right") / ratios.size
            label = f"{solver} ({np.isfinite(ratios).sum()} solved)"
            axes.step(factors, 100 * shares, where="post", label=label)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(title=f"{title}: {len(results)} problems", xlim=(1, WIDEST), ylim=(0, 102))
        axes.set_xlabel("time, as a multiple of the best")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", fontsize="small")
    panels[0].set_ylabel("% solved within that time")
    figure.savefig(path, dpi=100)
