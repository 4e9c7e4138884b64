"""Programs that were written against a release keep working."""

import json

import pytest
from release_snapshot import public_interface, shown_code
from support import FIXTURES, ROOT, run_page

RELEASES = {
    path.stem.removeprefix("release_"): json.loads(path.read_text("utf-8"))
    for path in sorted(FIXTURES.glob("release_*.json"))
}
# A page that has not changed since is run by its own test.
TODAY = shown_code(ROOT)
PAGES = [
    pytest.param(page, code, id=f"{version} {page}")
    for version, release in RELEASES.items()
    for page, code in release["pages"].items()
    if code != TODAY.get(page)
]


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_name_takes_its_released_arguments(version):
    released = RELEASES[version]["interface"]
    today = public_interface()
    assert len(released) > 100
    assert not set(released) - set(today)
    for name, then in released.items():
        if then is None:
            continue
        now = today[name]
        positional = [parameter for parameter in then if "POSITIONAL" in parameter[1]]
        assert now[: len(positional)] == positional, name
        assert all(parameter in now for parameter in then), name
        assert all(parameter[2] is not None for parameter in now if parameter not in then), name


@pytest.mark.parametrize(("page", "code"), PAGES)
def test_the_released_pages_run(page, code, request):
    run_page(page, code, request)
