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
# Where an example shows an estimator, uniform shots would not print its sign, refined
# or not. That of curve_fit is the answer of a search, however it was found.
SIGNS_OF_SUCCESS = {
    "curve_fit": r"least_squares +\[3\.1 +3\.(7|69|71) ?\]",
    "dwave_annealer": r"(?s)rotor emulator: f = -0\.94.*mean f was -0\.[4-9]",
    "figure2": r"(?s)NAGD +QAA +QHD .*holder +0\.0\d* +0\.2\d* +0\.8",
    "figure3": r"descent from t = 4\.\d",
    "figure4": r"(?s)25 variables.*DW-QHD \S+ +0\.[5-9].*SemiclassicalQHD +(1|0\.9)",
    "gradient_qhd": r"rastrigin +0\.(09|10)\d +0\.(59|60)\d +0\.59\d +0\.10",
    "large_qp": r"SemiclassicalQHD f = -7\d\d\..*\n.*raw shots: -(69|7\d)\d\.",
    "model_file": r"SemiclassicalQHD best cut 191, mean 19(1|0\.[5-9]).*\n.*mean 18",
    "own_estimator": r"contract\.\nLangevin: 0\.[1-9].*\nQHDSimulator: 0\.9",
    "own_schedule_and_encoding": r"duration 100: E\[f\] = -2\.",
    "pooling": r"optimal: profit 506\.48",
    "portfolio": r"^(asset .*\n){5}return .* f = -0\.006998",
    "pressure_vessel": r"(?s)shell +13\nhead +7\n.*cost 6059\.714",
    "quickstart": r"(?s)minimum -9\.068.*measurements:.*\[ 0\.[6-9]\d* +-1\.[ 01]",
    "stochastic_qhd": r"(?s)^1,000 .* 0\.[01].*\n10,000 [^\n]* 0\.[34].*all terms",
    "tensor_train": r"TensorQHD +best f = -3\.733\n +9\d%.*\nMultistart.*\n +[45]\d%",
    # The energy stays below the barrier, and only QHD leaves the shallow well.
    "tunnelling": (
        r"barrier 1\.02, highest mean energy of QHD 0\.[67]\d\n"
        r"gradient descent: 0\.\d% .* 0\.\d% at last\n"
        r"QHD: 0\.\d% .* [89]\d\.\d% at last"
    ),
}

SLOW_PAGES = "analysis braket many-variables paper poor-results zoom"
SLOW_EXAMPLES = """
    curve_fit stochastic_qhd
    dwave_annealer figure2 figure3 figure4 gradient_qhd large_qp own_estimator
    pressure_vessel tensor_train tunnelling
"""
SLOW = {*SLOW_PAGES.split(), *SLOW_EXAMPLES.split()}

pytestmark = pytest.mark.manual


def each(name, paths):
    cases = [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (path.stem in SLOW))
        for path in paths
    ]
    return pytest.mark.parametrize(name, cases)


def run(script, folder):
    command = [sys.executable, str(script)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "ConvergenceWarning" not in done.stderr
    return done.stdout


@pytest.mark.usefixtures("leap", "aws")
@each("page", PAGES)
def test_page(page, tmp_path):
    script = tmp_path / "page.py"
    blocks = PYTHON_BLOCK.findall(page.read_text(encoding="utf-8"))
    script.write_text("\n".join(blocks), encoding="utf-8")
    run(script, tmp_path)


@pytest.mark.usefixtures("leap")
@each("example", sorted(ROOT.glob("examples/*.py")))
def test_example(example, tmp_path):
    assert re.search(SIGNS_OF_SUCCESS[example.stem], run(example, tmp_path))
    (picture,) = tmp_path.glob(f"{example.stem}.*")  # the gallery shows this file
    assert picture.suffix == (".gif" if example.stem == "tunnelling" else ".png")
    assert 10_000 < picture.stat().st_size < 600_000


def test_quickstart_without_matplotlib(tmp_path):
    script = tmp_path / "bare.py"
    source = (ROOT / "examples/quickstart.py").read_text(encoding="utf-8")
    script.write_text(f"import sys\nsys.modules['matplotlib'] = None\n{source}")
    output = run(script, tmp_path)
    assert re.search(SIGNS_OF_SUCCESS["quickstart"], output)
    assert "pip install '.[analysis]'" in output
