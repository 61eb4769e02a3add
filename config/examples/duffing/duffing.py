"""A Duffing oscillator under a random ground motion: y'' + 2 zeta omega y' + omega^2 (y + epsilon y^3) = -a."""

import numpy as np

STEP, TIMES = 0.01, 1001


def ground_motion(seed: int) -> np.ndarray:
    """Smoothed white noise under an envelope, in m/s2."""
    times = STEP * np.arange(TIMES)
    noise = np.convolve(np.random.default_rng(seed).standard_normal(TIMES), np.hanning(21), mode="same")
    return 0.4 * noise * times**2 * np.exp(-times)


def oscillator(omega: float, epsilon: float, zeta: float, seed: int) -> dict[str, np.ndarray | float]:
    """A function that asks for `seed` gets a number of its own in every run. The steps are Runge-Kutta's."""

    def rates(y: float, v: float, a: float) -> tuple[float, float]:
        return v, -a - 2 * zeta * omega * v - omega**2 * (y + epsilon * y**3)

    ground, history, y, v = ground_motion(seed), [0.0], 0.0, 0.0
    for start, end in zip(ground[:-1].tolist(), ground[1:].tolist(), strict=True):
        y1, v1 = rates(y, v, start)
        y2, v2 = rates(y + STEP / 2 * y1, v + STEP / 2 * v1, (start + end) / 2)
        y3, v3 = rates(y + STEP / 2 * y2, v + STEP / 2 * v2, (start + end) / 2)
        y4, v4 = rates(y + STEP * y3, v + STEP * v3, end)
        y, v = y + STEP / 6 * (y1 + 2 * y2 + 2 * y3 + y4), v + STEP / 6 * (v1 + 2 * v2 + 2 * v3 + v4)
        history.append(y)
    return {"a": ground, "y": np.array(history), "peak": max(map(abs, history))}
