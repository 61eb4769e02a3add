"""Everything that can be refused before a solve, beyond what the schema sees."""

from stochfem.errors import within
from stochfem.study.cases import Case


class Checker:
    """Variants that share a problem share its check."""

    def __init__(self) -> None:
        self._variables: dict[str, int] = {}

    def check(self, case: Case, key: str) -> None:
        study = case.study
        with case.located():
            if key not in self._variables:
                model, terms = study.build_model(), {}
                for name, field in study.fields.items():
                    with within("fields", name):
                        field.check(name, model, study.constants)
                        # Only the eigenproblem tells the number of terms, or whether the observations can be met.
                        needs_modes = field.terms is None or field.observations or field.grid
                        terms[name] = (
                            field.build(name, model, study.constants)[0].terms if needs_modes else field.terms or 0
                        )
                self._variables[key] = study.joint(terms).size
            study.require_feasible(self._variables[key])
