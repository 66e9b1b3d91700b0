import importlib
import platform
import re
import sys
from pathlib import Path

import pytest

import qhdopt

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
TABLE = "print('| flag |\\n| --- |\\n|', sys.argv[1], '|\\nA remark.')"


def script(body):
    return f'import sys\nif __name__ == "__main__":\n    {body}\n'


STAND_INS = {
    "broken": script("print('So far.'); raise OSError(__file__)"),
    "fine": script(TABLE),
    "helper": "REMARK = 'Left out.'",
    "lacking": script("from benchmarks.topic.helper import REMARK; print(REMARK)"),
}


@pytest.fixture
def run_all(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(BENCHMARKS), *sys.path])
    return importlib.import_module("run_all")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "my checkout" / "benchmarks"
    (folder / "topic").mkdir(parents=True)
    for name, text in STAND_INS.items():
        (folder / "topic" / f"{name}.py").write_text(text)
    return folder


def statuses(report):
    return dict(
        re.findall(r"topic\.(\w+) \| (ok|failed|no table) \| [\d.]+ \|", report)
    )


def test_a_failure_is_reported_and_the_others_still_run(run_all, folder):
    assert run_all.main([], folder) == 1
    report = Path("benchmarks.md").read_text()
    assert statuses(report) == {"broken": "failed", "fine": "ok", "lacking": "no table"}
    assert "So far." in report
    assert "OSError: " in report
    assert "| --- |\n| --quick |\n\nA remark." in report
    assert "my checkout" not in report


def test_the_report_has_the_machine_and_the_versions(run_all, folder):
    assert run_all.main(["--only", "fine$", "--output", "out.md"], folder) == 0
    report = Path("out.md").read_text()
    assert report.startswith("format_version: 1\n\ndate: ")
    assert statuses(report) == {"fine": "ok"}
    assert "not the documented figures" in report
    assert f"| {platform.python_version()} |" in report
    assert f"| qhdopt | measured | {qhdopt.__version__}" in report
    for row in "CPU", "cores", "memory", "operating system", "numpy", "pyscipopt":
        assert f"\n| {row} | " in report


def test_a_script_that_hangs_is_stopped(run_all, folder):
    path = folder / "topic" / "slow.py"
    path.write_text(script("import time; time.sleep(60)"))
    assert run_all.run_script(path, 0.1).error == "Stopped after 0.1 s."


def test_hosts_and_folders_are_hidden(run_all, folder, monkeypatch):
    monkeypatch.setattr(platform, "node", lambda: "desk.example")
    text = r"desk has /srv/ann/a.lp, C:\Users\ann\b.lp and 1/2/3 ms/shot"
    hidden = "<host> has .../a.lp, .../b.lp and 1/2/3 ms/shot"
    assert run_all.anonymize(text, folder) == hidden


@pytest.mark.parametrize(
    "arguments", [["--only", "none"], ["--only", "("], ["--output", "no/out.md"]]
)
def test_bad_arguments_are_refused_before_any_run(run_all, folder, arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        run_all.main(arguments, folder)
    assert not capsys.readouterr().out


def test_every_benchmark_has_a_quick_run(run_all):
    scripts = run_all.find_scripts(BENCHMARKS)
    has_flag = re.compile(r"--quick|\bparse_arguments\(").search
    assert scripts
    assert [path.name for path in scripts if not has_flag(path.read_text())] == []
