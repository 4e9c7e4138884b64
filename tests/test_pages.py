"""The Python blocks of the README and the manual run, from the top of each page to its end."""

import re

import pytest
from support import ROOT

PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("name", PAGES)
def test_examples_run(name, request, monkeypatch, tmp_path):
    code = "\n".join(PAGES[name])
    if re.search(r"load_(pupil|ipad|climate)", code):
        monkeypatch.setenv("SCORES_FORMULA_DATA", str(request.getfixturevalue("shared") / "data"))
    monkeypatch.chdir(tmp_path)
    exec(compile(code, name, "exec"), {"__name__": "page"})
    for saved in re.findall(r'\.save\("([^"]+)"', code):
        assert (tmp_path / saved).stat().st_size > 0
