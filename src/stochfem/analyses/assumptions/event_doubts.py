"""What a breach of the model's theory where an event happens does to that event's probability, and to no other."""

from collections.abc import Container, Iterator

from stochfem.analyses.assumptions.doubts import broken_codes, doubted_probability, doubted_records
from stochfem.analyses.assumptions.task import Breach
from stochfem.analyses.reliability.axes import NOTABLE_SHARE
from stochfem.analyses.reliability.records import Mode, ReliabilityRecord
from stochfem.analyses.summary import Probability, Summary, System
from stochfem.core.assumptions import ASSUMPTION_BY_CODE
from stochfem.core.cautions import Caution


def _mode_of(output: str, result: Probability | ReliabilityRecord) -> Mode:
    """Return the failure mode that one of an output's results is for."""
    return Mode(output=output, side=result.side, threshold=result.threshold)


def _is_new(breach: Breach, summary: Summary) -> bool:
    """Return whether no caution puts the breach's assumption in doubt for the event's outputs already."""
    codes = broken_codes(summary, [mode.output for mode in breach.modes])
    return ASSUMPTION_BY_CODE[breach.caution.code] not in [ASSUMPTION_BY_CODE[code] for code in codes]


def _system_breaches(system: System, breaches: list[Breach]) -> Iterator[Breach]:
    """Yield the system's own breach, and for a series system that of each mode which adds notably to its pf."""
    modes = [_mode_of(mode.output, mode) for mode in system.modes]
    pf = system.probabilities[0].pf or 0
    for breach in breaches:
        is_own = (breach.modes, breach.join) == (modes, system.join)
        is_on_a_mode = system.join == "any" and not breach.join and breach.modes[0] in modes
        if is_own or (is_on_a_mode and breach.probability > NOTABLE_SHARE * pf):
            yield breach


def _event_caution(breach: Breach) -> Caution:
    """Return a breach's caution with the name of its event. It affects no output as a whole."""
    joint = " and " if breach.join == "all" else " or "
    event = joint.join(f"{mode.output} {mode.side} {mode.threshold:g}" for mode in breach.modes)
    caution = breach.caution
    text = f"{caution.text} That puts P({event}) in doubt, unless the study has 'accept: [{caution.code}]'."
    return caution.replaced(about=None, affects=(), text=text)


def event_cautions(summary: Summary, breaches: list[Breach]) -> list[Caution]:
    """Return the cautions of the breaches that are new. A system whose mode has one gets none of its own."""
    new = [breach for breach in breaches if _is_new(breach, summary)]
    broken_modes = [breach.modes[0] for breach in new if not breach.join]
    named = [breach for breach in new if not breach.join or set(breach.modes).isdisjoint(broken_modes)]
    return [_event_caution(breach) for breach in named]


def with_event_doubts(summary: Summary, breaches: list[Breach], accepted: Container[str]) -> Summary:
    """Return the summary with a doubt on the probabilities of each event that has a new breach."""
    breaches = [breach for breach in breaches if breach.caution.code not in accepted and _is_new(breach, summary)]

    def codes(output: str, result: Probability | ReliabilityRecord) -> list[str]:
        mode = _mode_of(output, result)
        return [breach.caution.code for breach in breaches if not breach.join and breach.modes == [mode]]

    for name, output in summary.outputs.items():
        probabilities = [doubted_probability(event, codes(name, event)) for event in output.probabilities]
        records = [doubted_records([record], codes(name, record))[0] for record in output.reliability]
        summary = summary.with_output(name, output.replaced(probabilities=probabilities, reliability=records))
    systems = {}
    for name, system in summary.systems.items():
        modes = []
        for mode in system.modes:
            mode_codes = codes(mode.output, mode)
            records = doubted_records(mode.reliability, mode_codes)
            modes.append(doubted_probability(mode, mode_codes).replaced(reliability=records))
        system_codes = [breach.caution.code for breach in _system_breaches(system, breaches)]
        systems[name] = system.replaced(
            modes=modes,
            probabilities=[doubted_probability(event, system_codes) for event in system.probabilities],
            reliability=doubted_records(system.reliability, system_codes),
        )
    return summary.replaced(systems=systems)
