"""Run the vignettes, and write each as Markdown with its output and figures.

`python vignettes/render.py [--check] [name ...]`. Cells tagged "check" hold the numbers that the
text states; they are run and not shown. A warning is an error, except that a cell tagged "warns"
must give one of the package's, which the page then shows.
"""

import argparse
import ast
import contextlib
import io
import textwrap
import warnings
from pathlib import Path

import jupytext
import matplotlib
from PIL import Image
from plotnine import ggplot
from plotnine.composition import Compose

from scores_formula import ScoresWarning

FOLDER = Path(__file__).parent
DPI = 100
Picture = ggplot | Compose


def run_cell(source: str, where: str, namespace: dict) -> tuple[str, object]:
    """What a cell prints, and the value of its last expression, as in a notebook."""
    tree, printed, value = ast.parse(source), io.StringIO(), None
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(printed):
        exec(compile(tree, where, "exec"), namespace)
        if last:
            value = eval(compile(ast.Expression(last.value), where, "eval"), namespace)
    return printed.getvalue(), value


def run_warning_cell(source: str, where: str, namespace: dict) -> tuple[str, object]:
    """As `run_cell`, with the package's warnings above what the cell prints."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ScoresWarning)
        printed, value = run_cell(source, where, namespace)
    if not caught:
        raise AssertionError(f'{where} is tagged "warns", and gave no warning')
    shown = [textwrap.fill(f"{each.category.__name__}: {each.message}", 88) for each in caught]
    return "\n".join([*shown, printed]), value


def as_png(picture: Picture) -> bytes:
    """The picture in 256 colours, which makes it about a third of the size."""
    full, small = io.BytesIO(), io.BytesIO()
    picture.save(full, format="png", dpi=DPI, verbose=False)
    image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1)
    image.save(small, "png", optimize=True)
    return small.getvalue()


def render(script: Path) -> dict[Path, bytes]:
    """The files of one vignette. A cell that draws describes its picture in its title."""
    blocks, files, namespace = [], {}, {"__name__": "__main__"}
    for number, cell in enumerate(jupytext.read(script).cells, 1):
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
            continue
        tags = cell.metadata.get("tags", ())
        run = run_warning_cell if "warns" in tags else run_cell
        printed, value = run(cell.source, f"{script.name}, cell {number}", namespace)
        if "check" in tags:
            continue
        blocks.append(f"```python\n{cell.source}\n```")
        if value is not None and not isinstance(value, Picture):
            printed += repr(value)
        if printed:
            blocks.append(f"```text\n{printed.rstrip()}\n```")
        if isinstance(value, Picture):
            name = f"figures/{script.stem}-{len(files) + 1}.png"
            files[FOLDER / name] = as_png(value)
            blocks.append(f"![{cell.metadata['title']}]({name})")
    blocks.append(f"---\n\nThis page is made from [{script.name}]({script.name}) by `render.py`.")
    return {**files, script.with_suffix(".md"): ("\n\n".join(blocks) + "\n").encode()}


def main() -> None:
    paths = sorted(FOLDER.glob("[0-9]*.py"), key=lambda path: int(path.stem.partition("-")[0]))
    scripts = {path.stem: path for path in paths}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="run them without writing")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(scripts)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(scripts):
        parser.error(f"no vignette is called {', '.join(unknown)}")
    matplotlib.use("Agg")
    warnings.simplefilter("error")
    for name in arguments.names or scripts:
        files = render(scripts[name])
        if not arguments.check:
            for earlier in FOLDER.glob(f"figures/{name}-*.png"):
                earlier.unlink()
            for path, content in files.items():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content)
        print(name, "ran" if arguments.check else "written")


if __name__ == "__main__":
    main()
