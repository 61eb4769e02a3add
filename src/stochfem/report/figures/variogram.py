"""The variogram of measured values beside that of the fitted kernels."""

from typing import Any

import numpy as np

from stochfem.arrays import Array
from stochfem.fields.estimation import FieldFit, variogram
from stochfem.fields.kernels import KERNELS
from stochfem.report.plot import COLOURS, Plot


def variogram_plot(fit: FieldFit, points: Array, values: Array, logarithm: bool) -> Plot:
    distance, semivariance, pairs = variogram(points, values, fit.lengths)
    single = len(fit.lengths) == 1
    scale, r = fit.lengths[0] if single else 1, np.linspace(0, 1.05 * distance.max(), 300)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        axes.scatter(
            scale * distance, semivariance, 12 + 60 * pairs / pairs.max(), label="data (larger for more pairs)"
        )
        model = fit.variance * (1 - (1 - fit.error_share) * KERNELS[fit.kernel](r))
        axes.plot(scale * r, model, color=COLOURS[1], label=f"{fit.kernel} kernel, by maximum likelihood")
        axes.set(xlabel="distance" if single else "distance, with each offset over its length", xlim=(0, None))
        axes.set(ylabel="semivariance of the logarithm" if logarithm else "semivariance", ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=2)

    numbers = {"distance": scale * distance, "semivariance": semivariance, "pairs": pairs}
    return Plot("variogram", "fields", "The variogram.", numbers, draw)
