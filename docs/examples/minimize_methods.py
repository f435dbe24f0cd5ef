"""Draw docs/images/minimize-methods.png: the gap against oracle calls, for the four methods."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import aplin
from aplin_datasets import make_paper_problem

CALLS = 300_000

if __name__ == "__main__":
    warnings.simplefilter("ignore", aplin.ConvergenceWarning)
    problem = make_paper_problem(1000, 100)
    figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
    for method in ("corrective", "adaptive", "random", "full"):
        history = aplin.minimize(
            problem.f,
            problem.blocks,
            method=method,
            tol=1e-8,
            callback=lambda stage: stage.n_oracle >= CALLS,
        ).history
        calls, gaps = zip(*[(stage.n_oracle, stage.gap) for stage in history])
        axes.loglog(calls, gaps, marker="o" if method == "corrective" else "", label=method)
    axes.set(xlabel="block oracle calls", ylabel="gap")
    axes.set_title("The paper's quadratic, N = 1,000, n = 100")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(__file__).parents[1] / "images" / "minimize-methods.png", dpi=100)
