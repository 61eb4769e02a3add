"""The rankings that `stochfem fit-inputs` prints, and what it says that the data leave open."""

import numpy as np
import scipy

from stochfem.cli.fit_inputs.columns import FittedColumn
from stochfem.cli.fit_inputs.pairs import SIGNIFICANCE, LinkedSet, Pair
from stochfem.core.cautions import Cause, Caution
from stochfem.core.tables import Row, as_text, columns_of, format_cell
from stochfem.numerics.inference.copula_fitting import CopulaFit
from stochfem.numerics.inference.fitting import DataFit
from stochfem.numerics.inference.goodness_of_fit import MOST_JUDGED
from stochfem.numerics.probability.copula_families import LARGEST_TAU

# The probability of the tails that are compared, which is about that of a design value.
_TAIL = 1e-3
_TAIL_NAMES = (f"{100 * _TAIL:g} %", f"{100 - 100 * _TAIL:g} %")
# Two tails differ if their probabilities do so by more than this factor.
_DIFFERENT_TAILS = 3
# A joint extreme is not worth a note if every plausible copula gives it a smaller chance than this.
_RARE_JOINT_EXTREME = 0.05
# A change of a correlation below this is not worth a note.
_SMALL_CHANGE = 0.01
# The bootstrap cannot show a smaller p-value than this.
_LEAST_SHOWN_P = 0.002


def _tail_quantiles(fit: DataFit) -> list[float]:
    """Return the values that cut off the lower and the upper tail."""
    return list(fit.marginal.from_normal(scipy.special.ndtri(np.array([_TAIL, 1 - _TAIL]))))


def _digits(column: FittedColumn) -> int:
    """Return the significant digits that show a column's values to about a hundredth of their scatter."""
    values = column.sample.values
    return 3 + max(0, round(np.log10(np.abs(values).mean() / values.std())))


def count_of_values(column: FittedColumn) -> str:
    """Return the words that count a column's values, and any bounds among them."""
    bounds = int(np.count_nonzero(column.sample.sides))
    return f"{len(column.sample.values):,} values" + (f", {bounds:,} of them only bounds" if bounds else "")


def moments_text(column: FittedColumn) -> str:
    """Return the mean and the std of a column's chosen fit in words."""
    mean, std = column.chosen.marginal.moments
    if not np.isfinite(std):
        return "no finite std"
    return f"mean {format_cell(mean, _digits(column))}, std {format_cell(std, 3)}"


def _p_text(p_value: float) -> str:
    """Return a bootstrap's p-value, of which the smallest only says that no simulated sample was as bad."""
    return f"<{_LEAST_SHOWN_P}" if p_value < _LEAST_SHOWN_P else format_cell(p_value, 2)


def family_ranking(column: FittedColumn) -> str:
    """Return the table of a column's families, under its title and above the families that have no fit."""
    rows: list[Row] = []
    for fit in column.fits:
        test = column.tests[fit.family]
        verdict = "chosen" if fit is column.chosen else "plausible" if fit in column.plausible else "less likely"
        if test.is_rejected:
            verdict = "chosen, but rejected" if fit is column.chosen else "rejected"
        quantiles = [format_cell(value, _digits(column)) for value in _tail_quantiles(fit)]
        scores = {"AIC - least": f"{fit.aic - column.fits[0].aic:.1f}", "p-value": _p_text(test.p_value)}
        rows.append({"family": fit.family, **scores, **dict(zip(_TAIL_NAMES, quantiles, strict=True)), "": verdict})
    unit = f" [{column.sample.unit}]" if column.sample.unit else ""
    lines = [f"{column.name}{unit}: {count_of_values(column)} ({column.sample.source})", as_text(columns_of(rows))]
    if len(column.sample.values) > MOST_JUDGED:
        lines.append(f"The test judges {MOST_JUDGED} values that are evenly spaced in rank.")
    lines += [f"No {family}: {reason}." for family, reason in column.refusals.items()]
    return "\n".join(lines)


def column_cautions(column: FittedColumn) -> list[Caution]:
    """Return the caution that the test rejects every family, if it does."""
    if not column.tests[column.chosen.family].is_rejected:
        return []
    return [Cause.NO_FAMILY_FITS.caution(name=column.name, family=column.chosen.family)]


def _open_tails(column: FittedColumn) -> list[str]:
    """Return the tails, "lower" and "upper", in which the plausible families of a column differ."""
    tails = []
    own_quantiles = np.array(_tail_quantiles(column.chosen))
    for side, tail in enumerate(("lower", "upper")):
        chances = [
            fit.marginal.tails(np.clip(own_quantiles, *fit.marginal.support))[side][side] for fit in column.plausible
        ]
        if max(chances) > _DIFFERENT_TAILS * min(chances):
            tails.append(tail)
    return tails


def open_tail_notes(columns: list[FittedColumn]) -> list[str]:
    """Return one note that names all the tails in which the plausible families differ, if there are any."""
    tails = {column.name: _open_tails(column) for column in columns if not column_cautions(column)}
    listed = ", ".join(f"{name} ({' and '.join(sides)})" for name, sides in tails.items() if sides)
    note = f"The data leave these tails open: {listed}. If one decides, compare the plausible quantiles above."
    return [note] if listed else []


def column_notes(column: FittedColumn) -> list[str]:
    """Return a note if a column is positive and its distribution gives negative values."""
    if column_cautions(column):
        return []
    notes = []
    if column.sample.values.min() > 0 > _tail_quantiles(column.chosen)[0]:
        share = format_cell(100 * column.chosen.marginal.tails(np.zeros(1))[0][0], 2)
        notes.append(
            f"All the values of {column.name} are positive, but {share} % of its {column.chosen.family} distribution "
            "is not. If that is impossible, choose another family."
        )
    return notes


def copula_name(fit: CopulaFit) -> str:
    """Return a copula's family with its rotation or its degrees of freedom."""
    if fit.dof:
        return f"{fit.family}, dof {fit.dof:g}"
    return f"{fit.family}, rotation {fit.rotation}" if fit.rotation else fit.family


def _corner_names(pair: Pair) -> tuple[str, str]:
    """Return the words for the two joint extremes of a pair, in the order of `CopulaFit.joint_tails`."""
    first, second = pair.names
    if pair.tau > 0:
        return "both low", "both high"
    return f"low {first}, high {second}", f"high {first}, low {second}"


def copula_ranking(pair: Pair) -> str:
    """Return the table of a dependent pair's copulas, under its title."""
    rows: list[Row] = []
    for fit in pair.copulas:
        verdict = "best" if fit is pair.copulas[0] else "plausible" if fit in pair.plausible else "less likely"
        chances = {
            name: f"{100 * chance:.0f} %"
            for name, chance in zip(_corner_names(pair), fit.joint_tails(_TAIL), strict=True)
        }
        scores = {"AIC - least": f"{fit.aic - pair.copulas[0].aic:.1f}", "tau": f"{fit.tau:.2f}"}
        rows.append({"copula": copula_name(fit), **scores, **chances, "": verdict})
    p_value = format_cell(pair.p_value, 1) if pair.p_value else "0"
    title = f"{pair.title}: Kendall's tau is {pair.tau:.2f} in {len(pair.values):,} rows (p-value {p_value})"
    legend = f"A percentage is the chance that one is in its {_TAIL_NAMES[0]} tail when the other is."
    return "\n".join([title, as_text(columns_of(rows)), legend])


def _open_corner_notes(pair: Pair) -> list[str]:
    """Return a note on each joint extreme of a pair in which its plausible copulas differ."""
    notes = []
    chances = np.array([fit.joint_tails(_TAIL) for fit in pair.plausible])
    for corner, column in zip(_corner_names(pair), chances.T, strict=True):
        if column.max() > max(_DIFFERENT_TAILS * column.min(), _RARE_JOINT_EXTREME):
            ends = [
                f"{100 * column[i]:.0f} % ({copula_name(pair.plausible[i])})"
                for i in (column.argmin(), column.argmax())
            ]
            notes.append(
                f"The data leave the joint tail of {pair.title} open ({corner}): when one is in its {_TAIL_NAMES[0]} "
                f"tail, the chance that the other is too lies between {ends[0]} and {ends[1]}."
            )
    return notes


def set_notes(linked: LinkedSet) -> list[str]:
    """Return the notes on how a set of linked columns is joined, and on what that leaves open."""
    notes = []
    dependent = [pair for pair in linked.pairs if pair.is_dependent]
    for pair in dependent:
        if abs(pair.tau) >= LARGEST_TAU:
            notes.append(
                f"{pair.title} move almost exactly together. Keep one, and compute the other from it in the model."
            )
        if pair.bound_count:
            notes.append(
                f"The dependence of {pair.title} leaves out the rows with a bound ({pair.bound_count:,}), so it is "
                "probably stronger than stated."
            )
    if len(linked.names) == 2:
        return notes + _open_corner_notes(dependent[0])
    notes.append(
        f"{', '.join(linked.names)} are linked, and an input can stand in only one copula, so a Gaussian 'correlation' "
        "joins them. Its extremes seldom coincide, which understates an event that needs two of them."
    )
    misfits = [pair for pair in dependent if all(fit.family != "gaussian" for fit in pair.plausible)]
    if misfits:
        listed = "; ".join(f"{pair.title} ({copula_name(pair.copulas[0])})" for pair in misfits)
        notes.append(
            f"Another copula fits clearly better for {listed}. If one pair decides, give it alone by --column."
        )
    if np.isnan(linked.estimates).any():
        notes.append("A pair that has too few rows in common gets the correlation that its links imply.")
    change = np.nanmax(np.abs(linked.correlations - linked.estimates))
    if change > _SMALL_CHANGE:
        notes.append(f"The pairs' correlations contradict each other, so they were changed by up to {change:.2f}.")
    return notes


def independence_notes(columns: list[FittedColumn], pairs: list[Pair], sets: list[LinkedSet]) -> list[str]:
    """Return the notes on the pairs of columns that are left independent, with or without a test."""
    notes = []
    apart = [pair for pair in pairs if not any(pair in linked.pairs for linked in sets)]
    if apart:
        nearest = apart[0]
        doubt = ", which more rows may show to be real" if nearest.p_value <= SIGNIFICANCE else ""
        notes.append(
            f"{'Other pairs' if sets else 'The inputs'} show no significant dependence, and are left independent. The "
            f"nearest to it are {nearest.title}, with a tau of {nearest.tau:.2f} in {len(nearest.values):,} rows"
            f"{doubt}."
        )
    untested = len(columns) * (len(columns) - 1) // 2 - len(pairs)
    if untested:
        notes.append(f"Too few rows have both values to test the dependence of {untested} of the pairs of columns.")
    return notes
