"""The summary of a case, put together from the results of its tasks."""

from pathlib import Path
from typing import Any

from stochfem.errors import StudyStopped
from stochfem.store.files import read_arrays, read_json
from stochfem.summary.trust import ERROR_NAMES, judge, judge_narx


def summarise(results: Path, case: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The content of summary.json, and the numbers that only figures use."""
    answers = read_arrays(
        results / case["answers"] / "answers.npz", ["stopped", "runs", "error", "outputs", "details", "narx"]
    )
    if answers["stopped"]:
        listing = results / case["name"] / "failed_runs.csv"
        where = f" They are listed in {listing.absolute()}, and the good runs are kept." * bool(
            answers["runs"]["failed"]
        )
        raise StudyStopped(f"{case['name']}: {answers['stopped']}{where}")
    prepared = read_arrays(results / case["problem"] / "fields.npz", ["summary", "warnings"])
    study, runs, outputs, warnings = case["study"], answers["runs"], answers["outputs"], prepared["warnings"]
    for name, output in outputs.items():
        output |= {"unit": study.get("units", {}).get(name), "reliability": []}
    for folder in case["reliability"]:
        result = read_json(results / folder / "result.json")
        outputs[result["output"]]["reliability"] += result["records"]
        for curve in (record["fragility"] for record in result["records"] if "fragility" in record):
            curve["unit"] = study.get("units", {}).get(curve["against"]) or study.get("inputs", {}).get(
                curve["against"], {}
            ).get("unit")
    for folder in case["sensitivity"]:
        for name, indices in read_json(results / folder / "result.json")["outputs"].items():
            outputs[name]["sampled_sobol"] = indices
    failed_share = runs["failed"] / (runs["design"] + runs["validation"])
    if failed_share:
        warnings.append(
            f"{runs['failed']} runs failed and were dropped (see failed_runs.csv). Every answer is biased unless they "
            "failed for reasons that have nothing to do with the inputs, and no error estimate covers where they lie."
        )
    if target := case["growth"]["target_error"]:
        runs |= {"target_error": target, "target_met": answers["error"] <= target}
        if not runs["target_met"]:
            warnings.append(
                f"The target error of {target:g} was missed: after {runs['design']} runs, which is max_size, the "
                f"{ERROR_NAMES[case['growth']['stop_on']]} error is {answers['error']:.2g}. Raise max_size."
            )
    for name, output in outputs.items():
        warnings += judge(name, output, failed_share)
    summary = {
        "study": case["study_name"],
        "variant": case["variant"],
        "title": study.get("title"),
        "runs": runs,
        "fields": prepared["summary"],
        "outputs": outputs,
        **({"narx": answers["narx"]} if "narx" in answers else {}),
        "warnings": warnings + (judge_narx(answers["narx"], runs["validation"]) if "narx" in answers else []),
    }
    return summary, answers["details"]
