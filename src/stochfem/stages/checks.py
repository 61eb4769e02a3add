"""Everything that can be refused before a solve, beyond what the schema sees."""

from stochfem.analysis.sobol import group_members
from stochfem.errors import within
from stochfem.probability.joint import Joint
from stochfem.study.cases import Case


class Checker:
    """Variants that share a problem share its check."""

    def __init__(self) -> None:
        self._joints: dict[str, Joint] = {}

    def check(self, case: Case, key: str) -> None:
        study = case.study
        with case.located():
            if key not in self._joints:
                model, terms = study.build_model(), {}
                for name, field in study.fields.items():
                    with within("fields", name):
                        field.check(name, model, study.constants)
                        # Only the eigenproblem tells the number of terms, or whether the observations can be met.
                        needs_modes = field.terms is None or field.observations or field.grid
                        terms[name] = (
                            field.build(name, model, study.constants)[0].terms if needs_modes else field.terms or 0
                        )
                self._joints[key] = study.joint(terms)
            study.require_feasible(self._joints[key].size)
            group_members(self._joints[key], study.groups)
