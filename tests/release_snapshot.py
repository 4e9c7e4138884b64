"""What a release promised: its public names and signatures, and the code that its pages show.

With a release installed, `python tests/release_snapshot.py CHECKOUT` writes its fixture.
"""

import inspect
import json
import re
import sys
from pathlib import Path

import scores_formula as sf


def signature(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else describe_default(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe_default(value):
    return value.__name__ if callable(value) else repr(value)


def members(kind):
    fields = getattr(kind, "__dataclass_fields__", {})
    names = [name for name in {*dir(kind), *fields} if not name.startswith("_")]
    methods = {name: getattr(kind, name, None) for name in sorted(names)}
    return {k: signature(v) if inspect.isroutine(v) else None for k, v in methods.items()}


def public_interface():
    """Each public name: a function's parameters, or None for anything else."""
    found = {}
    field_fit = type(sf.simulate.field(1, shape=(2, 2)).fit(n_boot=200).model)
    things = {"FieldFit": field_fit}
    for module in (sf, sf.compat, sf.simulate, sf.datasets):
        things |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name, thing in things.items():
        found[name] = signature(thing) if inspect.isfunction(thing) else None
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            found |= {f"{name}.{member}": value for member, value in members(thing).items()}
    found["scores_formula.simulate.Study"] = signature(sf.simulate.Study)
    return found


def shown_code(checkout):
    """The Python blocks of each page. A vignette's page leaves out its checks of numbers."""
    pages = [checkout / "README.md", *checkout.glob("docs/*.md"), *checkout.glob("vignettes/*.md")]
    blocks = {
        page.relative_to(checkout).as_posix(): re.findall(
            r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL
        )
        for page in sorted(pages)
    }
    return {name: "\n".join(code) for name, code in blocks.items() if code}


if __name__ == "__main__":
    snapshot = {"interface": public_interface(), "pages": shown_code(Path(sys.argv[1]))}
    path = Path(__file__).parent / "fixtures" / f"release_{sf.__version__}.json"
    with path.open("x", encoding="utf-8") as file:
        json.dump(snapshot, file, ensure_ascii=False)
