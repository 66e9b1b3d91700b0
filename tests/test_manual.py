"""The examples, and the code in the README and the docs, run as they are written."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if PYTHON_BLOCK.search(page.read_text(encoding="utf-8"))
]
SIGNS_OF_SUCCESS = {
    "curve_fit": r"QHD +\[3\.1 +3\.(7|69|71) ?\]",
    "dwave_annealer": r"rotor emulator: f = -",
    "figure2": r"bohachevsky2 +1\.0",
    "figure3": r"descent from t = 4\.\d",
    "figure4": r"",
    "large_qp": r"SemiclassicalQHD f = -\d{3}\.",
    "own_estimator": r"keeps the contract\.\nLangevin: 0\.\d",
    "own_schedule_and_encoding": r"duration 100: E\[f\] = -2\.",
    "quickstart": r"minimum -9\.068",
}

pytestmark = pytest.mark.manual


def run(script, folder):
    command = [sys.executable, str(script)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "ConvergenceWarning" not in done.stderr
    return done.stdout


@pytest.mark.usefixtures("leap", "aws")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, tmp_path):
    script = tmp_path / "page.py"
    blocks = PYTHON_BLOCK.findall(page.read_text(encoding="utf-8"))
    script.write_text("\n".join(blocks), encoding="utf-8")
    run(script, tmp_path)


@pytest.mark.usefixtures("leap")
@pytest.mark.parametrize(
    "example", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.stem
)
def test_example(example, tmp_path):
    assert re.search(SIGNS_OF_SUCCESS[example.stem], run(example, tmp_path))
    if example.stem.startswith("figure"):
        assert (tmp_path / f"{example.stem}.png").stat().st_size > 10_000
