"""The Python blocks of the README and the manual run, from the top of each page to its end."""

import re

import pytest
from support import ROOT, run_page

PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("name", PAGES)
def test_examples_run(name, request):
    run_page(name, "\n".join(PAGES[name]), request)
