"""A printed number holds its whole interval, in few digits."""

import re

import numpy as np

from stochfem.core.number_format import format_with_error, probability_with_interval


def test_the_printed_error_covers_the_interval_in_two_digits_at_most():
    rng = np.random.default_rng(0)
    for value, share in zip(
        rng.normal(size=500) * 10.0 ** rng.integers(-12, 12, 500), 10 ** rng.uniform(-4.9, 1, 500), strict=True
    ):
        half_width = share * abs(value)
        text = format_with_error(value, (value - half_width, value + half_width / 2))
        middle, error, power = re.fullmatch(r"\(?(\S+) ± ([\d.]+)\)?(e-?\d+)?", text).groups("")
        assert half_width * (1 - 1e-6) <= float(error + power) <= 1.4 * half_width + 1e-4 * abs(value)
        assert abs(float(middle + power) - value) <= float(error + power) / 2
        assert len(error.replace(".", "").strip("0")) <= 2


def test_probabilities_at_the_ends():
    assert probability_with_interval(0, (0, 3.7e-6)) == ("< 3.7e-6", "")
    assert probability_with_interval(1, (1 - 3.7e-6, 1)) == ("> 1 - 3.7e-6", "")
    assert probability_with_interval(6.53e-3, (5.1e-3, 8.4e-3)) == ("6.5e-3", "5.1e-3 to 8.4e-3")
