"""Run the experiments at full size, print their figures, and draw docs/images/paper.png."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.reproduce import experiments
from tests import datasets
from tests.environment import ROOT


def dot_products(axes: Axes) -> None:
    truth, plain, rescaled = experiments.dot_products(5000)
    for name, estimates, marker in ("plain JL", plain, "^"), ("rescaled JL", rescaled, "o"):
        label = f"{name}, mean squared error {np.mean((estimates - truth) ** 2):.3f}"
        axes.plot(truth[::7], estimates[::7], marker, markersize=2, label=label)
        print(label)
    axes.set(title="Dot products, k = 10", xlabel="true", ylabel="estimated")


def cones(axes: Axes) -> None:
    angles = [5, 10, 20, 40, 60, 90, 120, 150, 170]
    gains = np.transpose([experiments.cone(angle, 9) for angle in angles])
    _plot(
        axes,
        "cone",
        angles,
        {"plain JL / rescaled JL": gains[0], "SVD of the sketches / SMP-PCA": gains[1]},
    )
    axes.axhline(1, color="grey", linestyle=":")
    axes.set(
        title="Columns from a cone", xlabel="angle, degrees", ylabel="ratio of errors", yscale="log"
    )


def phase_transition(axes: Axes) -> None:
    multiples = [0.03, 0.06, 0.125, 0.25, 0.5, 1, 2, 4]
    curves = {f"n = {n}": experiments.phase_transition(n, multiples, 9) for n in (1000, 5000)}
    _plot(axes, "samples", multiples, curves)
    axes.set(title="Samples needed", xlabel="m / (nr·ln n)", ylabel="error", xscale="log")


def separate_pcas(axes: Axes) -> None:
    errors = experiments.separate_pcas(1000)
    axes.bar_label(axes.bar(list(errors), list(errors.values())), fmt="%.3f")
    axes.set(title="Top directions of A and B orthogonal", ylabel="error")
    print(*(f"{name} {error:.3f}" for name, error in errors.items()), sep=", ")


def error_against_size(axes: Axes, name: str) -> None:
    sizes = [256, 512, 1024, 2048]
    curves = experiments.error_against_size(datasets.load(name), sizes, 15)
    _plot(axes, name, sizes, curves)
    print(name, "gain", np.round(curves["SVD of the sketches"] / curves["SMP-PCA"], 2))
    axes.set(title=name, xlabel="sketch size k", ylabel="error")


def _plot(axes: Axes, name: str, x: list, curves: dict) -> None:
    for label, y in curves.items():
        axes.plot(x, y, "o-", label=label)
        print(
            f"{name}, {label}:",
            *(f"{at}: {value:.3g}" for at, value in zip(x, y, strict=True)),
            sep="  ",
        )


if __name__ == "__main__":
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    panels = figure.subplots(2, 3).ravel()
    for draw, axes in zip(
        (dot_products, cones, phase_transition, separate_pcas), panels, strict=False
    ):
        draw(axes)
    for name, axes in zip(("sift", "nips"), panels[4:], strict=True):
        error_against_size(axes, name)
    for axes in np.delete(panels, 3):
        axes.legend(fontsize=9)
    figure.savefig(ROOT / "docs/images/paper.png", dpi=90)
