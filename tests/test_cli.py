import csv
import json
import os
import subprocess
import sys

import pytest

from qhdopt.cli import main


@pytest.fixture
def maximization(tmp_path):
    path = tmp_path / "hill.in"
    path.write_text("2\n1 -1\n-4 0\n0 6\n")  # x - 2 x^2 - y + 3 y^2
    return str(path)


def test_json_is_in_the_sense_of_the_file(maximization):
    command = [sys.executable, "-m", "qhdopt", "solve", maximization, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert (result["format_version"], result["sense"]) == (1, "maximize")
    assert [result["fun"], *result["x"]] == pytest.approx([2.125, 0.25, 1])
    assert "100%" in done.stderr


def test_text_report(capsys):
    arguments = "solve hosaki --method nagd --seed 1 --shots 20 --quiet"
    assert main(arguments.split()) == 0
    out, err = capsys.readouterr()
    assert [line.split()[0] for line in out.splitlines()] == [
        "minimum",
        "at",
        "share",
        "time",
    ]
    assert "-2.34581" in out
    assert "of 20 shots of NAGD" in out
    assert not err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required"),
        ("solve levvy", "Did you mean 'levy'"),
        ("solve missing.npz", "no file 'missing.npz'"),
        ("solve .", "directory"),
        ("solve levy --method newton", "invalid choice"),
        ("solve levy --seed -1", "whole number"),
        ("solve levy --shots 0", "at least 1"),
        ("solve levy --plot nowhere/x.png", "cannot be written"),
        ("compare levy --output levy", "would be overwritten"),
    ],
)
def test_errors_are_one_line(capsys, arguments, message):
    assert main(arguments.split()) == 2
    out, err = capsys.readouterr()
    assert not out
    assert err.count("\n") == 1
    assert message in err


@pytest.mark.parametrize("name", ["camel3", "wide.in"])
def test_plot(name, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wide.in").write_text("3" + " 1" * 12)
    assert main(["solve", name, "--plot", "result.png"]) == 0
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")
    assert main(["solve", name, "--plot", "result.txt"]) == 2


def test_compare_writes_csv_in_which_names_stay_text(tmp_path, monkeypatch, capsys):
    pytest.importorskip("pandas")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=1+1").write_text("20" + " 1" * 420)
    arguments = "compare =1+1 hosaki --methods tnc qhd --shots 9 --output t.csv --quiet"
    assert main(arguments.split()) == 0
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [(row["problem"], row["sense"], row["best_value"][:5]) for row in rows] == [
        ("'=1+1", "maximize", "220.0"),
        ("'=1+1", "maximize", ""),
        ("hosaki", "minimize", "-2.34"),
        ("hosaki", "minimize", "-2.34"),
    ]
    assert rows[0]["format_version"] == "1"
    assert "1 of 4 pairs failed" in capsys.readouterr().err


def test_compare_gives_a_maximum_of_zero_no_sign(tmp_path, capsys):
    pytest.importorskip("pandas")
    (path := tmp_path / "falling.txt").write_text("1 -1 -1")
    assert main(["compare", str(path), "--methods", "tnc", "--shots", "2"]) == 0
    (row,) = csv.DictReader(capsys.readouterr().out.splitlines())
    assert (row["sense"], row["best_value"]) == ("maximize", "0.0")


@pytest.mark.slow
def test_after_compile_nothing_is_compiled(tmp_path):
    script = """if True:
        import numpy as np
        from numba.core import event
        from scipy.optimize import LinearConstraint
        import qhdopt as q
        from qhdopt.datasets import load_function, make_box_qp

        box, rows = make_box_qp(12, random_state=0), LinearConstraint(np.ones(12), 3, 3)
        with event.install_recorder("numba:compile") as compiled:
            for kinds in [False] * 12, [True] * 12, [True, False] * 6:
                for own in (), rows:
                    options = {"constraints": own, "integrality": kinds}
                    q.minimize(q.QuadraticProblem(box.Q, box.b, **options), patience=3)
            q.minimize(load_function("levy"))
            q.QHDSimulator().fit(load_function("hosaki"))
            q.QHDSimulator().fit(make_box_qp(3, random_state=0))
            q.paper.sim_qhd().fit(make_box_qp(2, random_state=0))
        assert not compiled.buffer, compiled.buffer[0][1].data
    """
    own_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for words in ["-m", "qhdopt", "compile"], ["-c", script]:
        subprocess.run([sys.executable, *words], env=own_cache, check=True)
