"""Guessing the options with which `fit-field` would fit a test result in a file, before the user names any column."""

from stochfem.cli.fit_field.suggestion import Guess
from stochfem.readers.site.ags.results import MINOR_RESULTS, TEST_RESULTS
from stochfem.readers.site.columns.guess import guess_columns
from stochfem.readers.site.columns.numeric import NumericColumn
from stochfem.readers.site.columns.roles import NothingToFit, UnusableResults
from stochfem.readers.site.content import Sheet, SiteFile
from stochfem.readers.site.soundings.quantities import CONE_QUANTITIES

# The numeric columns of each sheet, by its name.
Columns = dict[str, list[NumericColumn]]

# A result with fewer readings than this says little about a correlation length, so any that has more comes first.
_USEFUL_COUNT = 20


def _ags_guesses(columns: Columns) -> list[Guess]:
    """Return a guess for each test result of an AGS file, with the preferred ones first."""
    results = [column for each in columns.values() for column in each if column.heading in TEST_RESULTS]
    results.sort(key=lambda column: TEST_RESULTS.index(column.heading))
    results.sort(key=lambda column: (column.heading in MINOR_RESULTS, column.count < _USEFUL_COUNT))
    return [Guess([f"value={column.heading}"]) for column in results]


def _cone_guesses(sheet: Sheet, columns: list[NumericColumn]) -> list[Guess]:
    """Return a guess for each test result of a cone test, with the preferred ones first."""
    filled = {sheet.quantities[column.position - 1] for column in columns} if sheet.quantities else set()
    results = [quantity for number, quantity in CONE_QUANTITIES.items() if number in filled and quantity.is_result]
    return [Guess([f"value={quantity.name}"]) for quantity in results]


def format_guesses(site: SiteFile, columns: Columns) -> list[Guess]:
    """Return the guesses for an AGS, GEF or BRO-XML file. Its format says which columns are test results."""
    if not site.only_hole:
        return _ags_guesses(columns)
    return [guess for name, each in columns.items() for guess in _cone_guesses(site.sheets[name], each)]


def table_guesses(sheets: dict[str, Sheet], columns: Columns) -> list[Guess]:
    """Return the guesses for a table or a workbook, starting with the one that covers the most rows.

    Without any, NothingToFit is raised, for the sheet that came nearest to having one.
    """
    names_by_guess: dict[tuple[tuple[str, str], ...], list[str]] = {}
    reasons = []
    for name in sorted(columns, key=lambda name: -len(sheets[name].rows)):
        try:
            names_by_guess.setdefault(tuple(guess_columns(sheets[name], columns[name]).items()), []).append(name)
        except NothingToFit as reason:
            reasons.append(reason)
    if not names_by_guess:
        raise max(reasons, key=lambda reason: isinstance(reason, UnusableResults))
    guesses = []
    for pairs, names in sorted(names_by_guess.items(), key=lambda item: -sum(len(sheets[n].rows) for n in item[1])):
        guesses.append(Guess([f"{key}={heading}" for key, heading in pairs], sheet=names if len(sheets) > 1 else []))
    return guesses
