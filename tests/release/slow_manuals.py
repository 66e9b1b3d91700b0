"""The code in the manual of each release still runs.

It takes minutes, so this file has a name that pytest collects only when it is given:
``tox -e releases``.
"""

import subprocess
import sys

import pytest
from release.fixtures import HERE, code_of_pages

TODAY = set(code_of_pages(HERE.parents[1]).values())  # tests/test_manual.py runs these
PAGES = {
    code: f"{path.parts[-3]}-{path.stem}"
    for path in sorted(HERE.glob("*/manual/*.txt"))
    if (code := path.read_text(encoding="utf-8")) not in TODAY
}


@pytest.mark.manual
@pytest.mark.usefixtures("leap", "aws")
@pytest.mark.parametrize("code", PAGES, ids=PAGES.values())
def test_page(code, tmp_path):
    script = tmp_path / "page.py"
    script.write_text(code, encoding="utf-8")
    command = [sys.executable, str(script)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
