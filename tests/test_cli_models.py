"""`qhdopt solve` on models that have constraints, integers and names."""

import io
import json
import os
import signal
import sys
import time
from itertools import combinations

import numba
import numpy as np
import pytest
from llvmlite.binding import ExecutionEngine

from qhdopt.cli import main
from qhdopt.search._search import Search

# With 2 vans there is paint for 2, which gives 18. With 1 there are 3 units, and 13.
PLAN = """Maximize
 profit: 5 größe + 4 vans + [ -2 größe^2 + 2 größe * vans ] / 2
Subject To
 budget: 2 größe + 3 vans <= 10
Generals
 vans
End
"""


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, flags="", name="model.lp"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        status = main(["solve", name, "--quiet", "--seed", "0", *flags.split()])
        return status, *capsys.readouterr()

    return run


def read_solution(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return {line.split()[0]: float(line.split()[1]) for line in lines if line[0] != "#"}


def test_text_and_solution_file(solve, tmp_path):
    status, out, err = solve(PLAN, "--output plan.sol")
    assert (status, err) == (0, "")
    assert out.startswith(
        "maximum  18\nat       größe = 2\n         vans = 2\nrows     feasible"
    )
    assert out.endswith("variables: 2 (1 integer), constraints: 1\n")
    assert read_solution(tmp_path / "plan.sol") == pytest.approx(
        {"größe": 2, "vans": 2}
    )


@pytest.mark.parametrize(
    "flags", ["", "--shots 8", "--method qhd", "--time-limit 30", "--patience 2"]
)
def test_json_keeps_its_keys(solve, flags):
    result = json.loads(solve(PLAN, f"--json {flags}")[1])
    assert {"format_version", "sense", "fun", "x", "method", "device", "seconds"} < set(
        result
    )
    assert 0 < result["share"] <= 1 <= result["shots"]
    assert (result["fun"], result["feasible"]) == (pytest.approx(18), True)
    assert (result["variable_names"], result["n_integers"]) == (["größe", "vans"], 1)


def test_the_target_is_in_the_sense_of_the_file(solve):
    reached, missed = (
        json.loads(solve(PLAN, f"--json --target {value}")[1]) for value in (17.9, 19)
    )
    assert reached["message"].startswith("The target was reached")
    assert "not reached" in missed["message"]


def test_nothing_feasible_has_its_own_status(solve):
    status, out, err = solve(
        PLAN.replace(
            "Generals", " fleet: vans >= 4\nBounds\n vans <= 9\n größe <= 9\nGenerals"
        )
    )
    assert status == 3
    assert "INFEASIBLE" in out
    assert "maximum" not in out
    assert "the least violation found is 1, in fleet" in err


@pytest.mark.filterwarnings("always")
def test_default_bounds(solve):
    open_model = "Minimize\n x + y\nBounds\n x free\nEnd"
    status, _, err = solve(open_model, "--method semiclassical")
    assert status == 2
    assert "variables x and y" in err
    assert "--default-bounds" in err
    for flags in "", "--time-limit 9":
        status, out, err = solve(open_model, f"--default-bounds -1e3 1e3 {flags}")
        assert (status, out.split()[1]) == (0, "-1000")
        assert err.count("The answer has variable x on a bound") == 1


def test_format(solve):
    triangle = "3 3\n1 2 1\n2 3 1\n1 3 5\n"
    assert solve(triangle, name="graph.txt")[0] == 2
    assert solve(triangle, "--format MaxCut --patience 0", "graph.txt")[1].startswith(
        "maximum  6\n"
    )


@pytest.mark.parametrize(
    ("n_ones", "ending"),
    [
        (2, "the other 38 are 0"),
        (30, "... and 20 more; --output or --json gives them all"),
    ],
)
@pytest.mark.filterwarnings("ignore:The answer has")
def test_a_long_point_is_shortened(solve, n_ones, ending):
    terms = " ".join(f"{'-' if k < n_ones else '+'} v{k}" for k in range(40))
    out = solve(f"Minimize\n {terms}\nEnd", "--default-bounds 0 1")[1]
    assert out.count(" = 1\n") == min(n_ones, 20)
    assert ending in out
    unnamed = solve(f"40\n{'1 ' * 40}\n{'0 ' * 1600}", name="wide.in")[1]
    assert f"at       {'1 ' * 20}... and 20 more" in unnamed


def test_names_that_the_terminal_cannot_show(solve, monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", screen)
    assert solve(PLAN)[0] == 0
    assert rb"gr\xf6\xdfe = 2" in screen.buffer.getvalue()


def test_an_interrupt_prints_and_saves_the_best_point(solve, monkeypatch, tmp_path):
    finish = Search.step

    def interrupted(*arguments):
        finish(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Search, "step", interrupted)
    status, out, _ = solve(PLAN, "--json --output plan.sol")
    saved = read_solution(tmp_path / "plan.sol")
    assert status == 130
    assert json.loads(out)["x"] == list(saved.values())
    assert np.dot([2, 3], list(saved.values())) <= 10 + 1e-6


def test_outputs_are_checked_before_the_work(solve):
    for path, words in (
        ("model.lp", "would be overwritten"),
        ("nowhere/x.sol", "cannot be written"),
        ("model.lp/x.sol", "cannot be written"),
    ):
        status, out, err = solve(PLAN, f"--output {path}")
        assert (status, out) == (2, "")
        assert words in err


def test_a_function_can_be_searched(capsys):
    assert (
        main(["solve", "levy", "--target", "1e-6", "--seed", "0", "--quiet", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["fun"] <= 1e-6


def test_plot_of_a_search(solve, tmp_path):
    pytest.importorskip("matplotlib")
    assert solve(PLAN, "--plot plan.png")[0] == 0
    assert (tmp_path / "plan.png").stat().st_size > 10_000


@pytest.mark.skipif(os.name != "posix", reason="needs links and named pipes")
def test_a_link_or_a_pipe_is_written_through_and_not_replaced(solve, tmp_path):
    link, pipe = tmp_path / "link.sol", tmp_path / "pipe.sol"
    link.symlink_to("plan.sol")
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        for path in link, pipe:
            assert solve(PLAN, f"--output {path.name}")[0] == 0
        assert reader.read() == (tmp_path / "plan.sol").read_bytes()
    assert link.is_symlink()
    assert pipe.is_fifo()


def test_outputs_in_the_home_folder(solve, tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    assert solve(PLAN, "--output=~/plan.sol")[0] == 0
    assert read_solution(tmp_path / "plan.sol")["vans"] == 2
    assert main(["solve", "~/model.lp", "--output", "model.lp"]) == 2
    assert (tmp_path / "model.lp").read_text(encoding="utf-8") == PLAN


def test_an_interrupt_that_a_finaliser_drops_comes_again(solve, monkeypatch):
    class Dropping:
        def __del__(self):
            raise KeyboardInterrupt

    def step(search, step=Search.step):
        step(search)
        Dropping()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr(Search, "step", step)
    assert solve(PLAN)[0] == 130


def test_an_interrupt_inside_the_compiler_keeps_the_best_point(solve, monkeypatch):
    finish, find_module = Search.step, ExecutionEngine._find_module_ptr

    def find_and_interrupt(*arguments):  # LLVM's callbacks call this
        monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", find_module)
        signal.raise_signal(signal.SIGINT)
        return find_module(*arguments)

    def finish_and_compile(*arguments):
        finish(*arguments)
        monkeypatch.setattr(ExecutionEngine, "_find_module_ptr", find_and_interrupt)
        numba.njit(lambda: 1)()
        for _ in range(1000):
            time.sleep(0.01)
        pytest.fail("The interrupt was lost.")

    monkeypatch.setattr(Search, "step", finish_and_compile)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        status, out, _ = solve(PLAN, "--json")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert status == 130
    assert np.dot([2, 3], json.loads(out)["x"]) <= 10 + 1e-6


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--patience none", "needs --time-limit"),
        ("--patience 3 --shots 8", "--method and --n-shots ask for one fit"),
        ("--output a.png --plot a.png", "the same file"),
        ("--p a.sol --output a.sol", "--output and --plot"),
        ("--d", "--dry-run need"),
    ],
)
def test_flags_that_conflict_are_named(solve, flags, words):
    status, _, err = solve(PLAN, flags)
    assert status == 2
    assert words in err


@pytest.mark.filterwarnings("always")
def test_one_fit_says_once_that_nothing_is_feasible(solve):
    status, _, err = solve(
        "Minimize\n x\nst\n x >= 3\nBounds\n x <= 2\nEnd", "--shots 8"
    )
    assert (status, err.count("\n")) == (3, 1)


DIET = "Minimize\n 2 a + 3 b\nSubject To\n a + b >= 4\n a + 3 b >= 6\nEnd\n"


@pytest.mark.parametrize(
    ("text", "expected", "keys"),
    [
        (DIET, 0, {"fun": pytest.approx(9), "feasible": True, "unbounded": False}),
        (DIET.replace("Minimize", "Maximize"), 4, {"unbounded": True}),
        (
            DIET.replace("a + 3 b >= 6", "a + b - c <= 3\n c <= 0"),
            3,
            {"feasible": False},
        ),
    ],
)
def test_open_ranges_need_no_flag(solve, text, expected, keys):
    status, out, _ = solve(text, "--json")
    assert status == expected
    assert {key: json.loads(out)[key] for key in keys} == keys


def test_branch_and_bound_prints_nothing_beside_the_json(tmp_path, capfd):
    pairs, lengths = list(combinations(range(7), 2)), [6, 3, 9, 9, 1, 2, 2]
    lines = ["Minimize", " + ".join(f"{7 - k} s{k}" for k in range(7)), "Subject To"]
    for i, j in pairs:
        lines.append(f"s{i} - s{j} + 1e5 y{i}{j} <= {1e5 - lengths[i]}")
        lines.append(f"s{j} - s{i} - 1e5 y{i}{j} <= {-lengths[j]}")
    lines += ["Bounds", *(f"{k} <= s{k} <= 100" for k in range(7)), "Binaries"]
    path = tmp_path / "jobs.lp"
    path.write_text("\n".join([*lines, *(f"y{i}{j}" for i, j in pairs), "End"]))
    assert main(["solve", str(path), "--json", "--quiet", "--seed", "0"]) == 0
    out, err = capfd.readouterr()
    assert (json.loads(out)["feasible"], err) == (True, "")
