"""Python functions and external programs, one run at a time."""

import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import NORMAL, study_of

from stochfem import InputError
from stochfem.core.errors import RunFailed
from stochfem.models.base import LOG
from stochfem.models.external.readings import Reading
from stochfem.models.external.templates import Template, deck_number
from stochfem.models.sample import EvaluationPoints, Sample
from stochfem.study.built import BuiltProblem
from stochfem.study.validation import validate


def python_study(folder, source, **keys):
    (folder / "model.py").write_text(source)
    model = {"kind": "python", "function": "model.py:f", "outputs": ["y"]} | keys
    return study_of({"inputs": {"x": NORMAL, "unused": 1}, "model": model}, folder)


def test_a_function_that_fails_in_any_way_costs_one_run(tmp_path):
    source = """
import os, sys, time
def f(x):
    print("working on", x)
    actions = [lambda: 1 / 0, lambda: os._exit(3), lambda: sys.exit("no"), lambda: time.sleep(30), lambda: float("nan"),
               lambda: None, lambda: (-1) ** 0.5, lambda: {"Y": 1}]
    return actions[int(x)]() if x >= 0 else {"y": 2 * x, "note": "text"}
"""
    model = python_study(tmp_path, source, timeout=1).build_model()
    reasons = [
        "ZeroDivisionError at model.py:5",
        "exited with code 3",
        "SystemExit",
        "timeout of 1 s",
        "not a finite number",
    ]
    for x, reason in enumerate([*reasons, "NoneType", "not a real number", "did you mean 'Y'"]):
        with pytest.raises(RunFailed, match=reason):
            model.solve(Sample({"x": x, "unused": 1}, folder=tmp_path / str(x)))
        assert (tmp_path / str(x) / LOG).read_text().startswith(f"working on {x}.0\n")
        assert model.solve(Sample({"x": -2.0, "unused": 1})) == {"y": -4}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def g(x): return x", "has no function 'f'"),
        ("def f(X): return X", r"needs 'X', which is not an input; did you mean 'x'"),
        ("def f(): return 1", "does not take the input 'x'"),
        ("import nowhere_to_be_found", "ModuleNotFoundError at model.py:1"),
        ("def f(x) return x", "SyntaxError"),
    ],
)
def test_a_function_that_cannot_work_is_refused_before_any_run(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        python_study(tmp_path, source).build_model()


def test_the_key_follows_imported_modules_and_nothing_else(tmp_path):
    (tmp_path / "soil").mkdir()
    files = {"soil/__init__.py": "", "soil/clay.py": "from . import sand", "soil/sand.py": "", "stranger.py": ""}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    source = "def f(x):\n    from soil.clay import sand\n    return x"
    keys = [python_study(tmp_path, source).key()]
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\nedited = True")
        keys.append(python_study(tmp_path, source, timeout=5, cores=2).key())
    assert len(set(keys)) == 4
    assert keys[-1] == keys[-2]


def test_templates():
    sites = {"E": EvaluationPoints(np.array([[0.5, 0, 0], [1.5, 0, 0]]))}
    text = (
        "{{P}} {{ 2*P : .2e }} {{ n:3d }} ${#a} {{ E }} {{ E[2] }}\n{{ for E }}\n{{point}} {{x}} "
        "{{E/P}}\n{{ end }}\nend"
    )
    filled = Template(text, "deck", ["P", "n"], sites).fill({"P": 0.25, "n": 7.0, "E": np.array([1.0, 2])})
    assert filled == "0.25 5.00e-01   7 ${#a} 1.0, 2.0 2.0\n1 0.5 4.0\n2 1.5 8.0\nend"
    for wrong, message in [
        ("\n{{ p }}", "deck:2: 'p' is not known here; did you mean 'P'"),
        ("{{ E[3] }}", "count from 1"),
    ]:
        with pytest.raises(InputError, match=message):
            Template(wrong, "deck", ["P"], sites)


@pytest.mark.parametrize(
    ("formula", "written"),
    [
        ("point + 16", "17"),
        ("-(2*point - cores) % 7", "2"),
        ("10*point : 4", "  10"),
        ("point + 16 : .1f", "17.0"),
        ("point + 16.0", "17.0"),
        ("point + 16.", "17.0"),
        ("1e3*point", "1000.0"),
        ("4*point/2", "2.0"),
        ("point**2", "1.0"),
        ("point + n", "8.0"),
        ("point + x", "1.0"),
    ],
)
def test_only_a_count_is_written_as_an_integer(formula, written):
    template = Template(
        f"{{{{ for E }}}}{{{{ {formula} }}}}{{{{ end }}}}", "deck", ["n"], {"E": EvaluationPoints(np.zeros((1, 3)))}
    )
    assert template.fill({"n": 7.0, "cores": 4, "E": np.ones(1)}) == written


def test_an_input_called_cores_is_no_count():
    assert Template("{{ cores + 1 }}", "deck", ["cores"], {}).fill({"cores": 0.5}) == "1.5"


def unused(study):
    return [caution.text.split()[-1][:-1] for caution in BuiltProblem(study).cautions() if "unused" in caution.code]


def test_an_input_that_reaches_no_template_or_argument(tmp_path):
    (tmp_path / "deck").write_text("{{ 2*a }} E {{ G[1] }} {{ for H }}{{ point }}{{ end }}")
    field = {"distribution": "normal", "mean": 0, "std": 1, "kernel": "gaussian", "length": 9, "domain": [0, 1]}
    model = {"kind": "command", "run": ["true", "{{ b }}"], "templates": {"deck": "deck"}}
    model |= {"points": {"G": [0], "H": [0]}, "outputs": {"y": {"pattern": "(.)"}}}
    inputs = {"a": NORMAL, "b": NORMAL, "E": NORMAL, "constant": 1}
    assert unused(study_of({"inputs": inputs, "fields": {"G": field, "H": field}, "model": model}, tmp_path)) == [
        "E",
        "H",
    ]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("def f(x): return 1", ["x"]),
        ("def f(**others): return 1", ["x"]),
        ("def f(**others): return others['unused']", ["x"]),
        ("def f(**others): return others['x']", []),
        ("def f(**others): return sum(others.values())", []),
        ("def f(x): return (lambda: x)()", []),
        ("def f(x): return float('{x}'.format(**locals()))", []),
        ("def f(x): return 1\nf = lambda x: x", []),
    ],
)
def test_an_input_that_a_function_never_reads(tmp_path, source, expected):
    assert unused(python_study(tmp_path, source)) == expected


def test_a_number_fits_twenty_characters():
    values = np.random.default_rng(0).standard_normal(500) * 10.0 ** np.arange(-250, 250)
    for value in [1.2345678901234567e-06, *values.tolist()]:
        assert len(deck_number(value)) <= 20
        assert float(deck_number(value)) == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_saved_on_windows(tmp_path, encoding):
    (tmp_path / "deck").write_text("** 20 °C\n{{ P }}\n", encoding, newline="\r\n")
    template = Template.of_file(tmp_path / "deck", ["P"], {})
    assert template.fill({"P": 1.5}).encode(template.encoding) == "** 20 °C\n1.5\n".encode(
        "cp1252" if "cp" in encoding else "utf-8"
    )


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("u = 1.5D-03\n", {"pattern": r"u = (\S+)"}, 0.0015),
        ("u = -0.25-100", {"pattern": r"u = (\S+)", "scale": -1}, 0.25e-100),
        ("u = 1.234567-100", {"pattern": r"u = ([\d.]+(?:E[+-]\d+)?)"}, 1.234567e-100),
        (" 0.12345+101-0.50000E+00", {"pattern": r"^ (\d\.\d+)"}, 0.12345e101),
        ("   1.25-100.50", {"pattern": r"^(.{7})"}, 1.25),
        ("t u\n1 1.234567-100\n", {"column": "u"}, 1.234567e-100),
        ("u = 1.234567-100", {"pattern": r"u = .*([+-]\d+)"}, "of a longer number"),
        ("u = 1.234567+100", {"pattern": r"(\d+)$"}, "of a longer number"),
        (" 1.0E+00-2.0E+00", {"pattern": r"^.{8}(.{8})"}, -2),
        ("u 1\r\nu 3\r\nu 2\r\n", {"pattern": r"^u (\S+)$", "take": "last"}, 2),
        ("u 1\nu 3\n", {"pattern": r"u (\S+)", "take": "all"}, [1, 3]),
        ("t;u [m]\n0;1,5\n1;2,5\n", {"column": "u", "take": "max"}, 2.5),
        ('{"a": {"b": [1, 2e-3]}}', {"key": "a.b.1"}, 0.002),
        ("nothing", {"pattern": r"u = (\S+)"}, "matches nothing"),
        ("u = 1.5D-03", {"pattern": r"u = ([\d.]+)"}, "only '1.5' of a longer number"),
        ("u = -1.5", {"pattern": r"u = .*?([\d.]+)"}, "only '1.5' of a longer number"),
        ("u = 1.5E-03", {"pattern": r"u = .*([-\d.]{3})"}, "of a longer number"),
        ("u = ******", {"pattern": r"u = (\S+)"}, "not a number"),
        ("u = 1,5", {"pattern": r"u = (\S+)"}, "not a number"),
        ("u 1\nu 3\n", {"pattern": r"u (\S+)"}, "has 2 values"),
        ('{"a": NaN}', {"key": "a"}, "not a number"),
        ('{"a": 1', {"key": "a"}, "not JSON"),
    ],
)
def test_an_output_is_read_rightly_or_the_run_fails(tmp_path, text, keys, expected):
    (tmp_path / "out").write_text(text, newline="")
    reading = validate(Reading, {"file": "out", **keys})
    if isinstance(expected, str):
        with pytest.raises(RunFailed, match=expected):
            reading.read(tmp_path)
    else:
        assert reading.read(tmp_path) == pytest.approx(expected, rel=1e-12, abs=0)


def command_model(folder, script, arguments=(), **keys):
    (folder / "solver.py").write_text(script)
    model = {"kind": "command", "run": [sys.executable, "solver.py", *arguments], "copy": "solver.py"}
    model |= {"outputs": {"y": {"pattern": r"y = (\S+)"}}} | keys
    return study_of({"inputs": {"x": NORMAL}, "model": model}, folder).build_model()


def test_a_folder_is_copied_whole_and_counts_by_its_content(tmp_path):
    (tmp_path / "inc/deep").mkdir(parents=True)
    script, keys = "print('y =', open('inc/deep/a').read())", []
    for value in ("3", "4", "3"):
        (tmp_path / "inc/deep/a").write_text(value)
        model = command_model(tmp_path, script, copy=["solver.py", "inc/"])
        assert model.solve(Sample({"x": 0.0}, folder=tmp_path / f"run{len(keys)}")) == {"y": float(value)}
        keys.append(model.spec.identity())
    assert keys[0] == keys[2] != keys[1]


@pytest.mark.parametrize(("copied", "file"), [("case", "case/out.txt"), ("case/out.txt", "out.txt")])
def test_an_old_result_among_the_copies_is_not_read(tmp_path, copied, file):
    (tmp_path / "case").mkdir()
    for name in ("in.txt", "out.txt"):
        (tmp_path / "case" / name).write_text("y = 1")
    script = f"import sys\nif float(sys.argv[1]): open('{file}', 'w').write('y = 2')"
    outputs = {"y": {"file": file, "pattern": r"y = (\S+)"}}
    model = command_model(tmp_path, script, ["{{ x }}"], copy=["solver.py", copied], outputs=outputs)
    assert model.solve(Sample({"x": 1.0}, folder=tmp_path / "good")) == {"y": 2}
    with pytest.raises(RunFailed, match=r"out\.txt"):
        model.solve(Sample({"x": 0.0}, folder=tmp_path / "bad"))


def test_arguments_reach_the_program_as_they_are(tmp_path):
    script = (
        "import os, sys\nassert sys.argv[2] == '$(a); b > c'\nprint('y =', float(sys.argv[1]) * "
        "int(os.environ['OMP_NUM_THREADS']))"
    )
    model = command_model(tmp_path, script, ["{{ x }}", "$(a); b > c"], cores=3)
    assert model.solve(Sample({"x": 0.5}, folder=tmp_path / "a run")) == {"y": 1.5}


def is_running(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and status.read_text().split()[2] != "Z"


def test_a_timeout_ends_the_whole_process_group(tmp_path):
    script = "import subprocess, time\nprint(subprocess.Popen(['sleep', '60']).pid, flush=True)\ntime.sleep(60)"
    with pytest.raises(RunFailed, match="timeout of 2 s"):
        command_model(tmp_path, script, timeout=2).solve(Sample({"x": 0.5}, folder=tmp_path / "run"))
    child = int((tmp_path / "run" / LOG).read_text())
    assert any(not is_running(child) or time.sleep(0.1) for _ in range(50))


@pytest.mark.parametrize("retries", [1, 2])
def test_retries(tmp_path, retries):
    script = (
        "import sys\nwith open('../tries', 'a') as f:\n    f.write('x')\n    print('y = 1')\n    sys.exit(f.tell() < 3)"
    )
    model, sample = command_model(tmp_path, script, retries=retries), Sample({"x": 0.5}, folder=tmp_path / "run")
    if retries == 2:
        assert model.solve(sample) == {"y": 1}
    else:
        with pytest.raises(RunFailed, match="exited with code 1"):
            model.solve(sample)
    assert (tmp_path / "tries").read_text() == "x" * (retries + 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"run": ["no such solver"]}, "cannot be started.*entry of its own"),
        ({"copy": []}, "list it under 'copy'"),
        ({"copy": ["."]}, "holds the study itself"),
        ({"templates": {"../deck": "solver.py"}}, "not inside the run's folder"),
        ({"outputs": {"y": {"pattern": "(a"}}}, "not a regular expression"),
    ],
)
def test_mistakes_in_a_command(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        command_model(tmp_path, "", **keys).require_runnable()


@pytest.mark.parametrize("code", [0, 201])
def test_a_failed_run_quotes_the_solvers_error(tmp_path, code):
    script = f"print('no error yet\\n *ERROR in readinput: cannot open\\n   inc/bc.inp\\ndone'); exit({code})"
    model = command_model(tmp_path, script, outputs={"y": {"pattern": r"y=(\S+)"}})
    with pytest.raises(RunFailed, match=r"its log says: \*ERROR in readinput: cannot open inc/bc.inp\)"):
        model.solve(Sample({"x": 1.0}, folder=tmp_path / "run"))
