"""Programs that were written against 0.1.0 (commit bcc8eac) keep working."""

import json

import pytest
from release_snapshot import public_interface
from support import FIXTURES, run_page

RELEASE = json.loads((FIXTURES / "release_0.1.0.json").read_text("utf-8"))


def test_every_released_name_takes_its_released_arguments():
    today = public_interface()
    assert len(RELEASE["interface"]) > 100
    assert not set(RELEASE["interface"]) - set(today)
    for name, then in RELEASE["interface"].items():
        if then is None:
            continue
        now = today[name]
        positional = [parameter for parameter in then if "POSITIONAL" in parameter[1]]
        assert now[: len(positional)] == positional, name
        assert all(parameter in now for parameter in then), name
        assert all(parameter[2] is not None for parameter in now if parameter not in then), name


@pytest.mark.parametrize("page", RELEASE["pages"])
def test_the_released_pages_run(page, request):
    run_page(page, RELEASE["pages"][page], request)
