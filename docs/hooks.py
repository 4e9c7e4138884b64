"""Adapts MkDocs to this repository. The site has its layout, so one relative link works in both."""

import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent.resolve()
LINK = re.compile(r"\]\(([^)#:\s]+)[)#\s]")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """The theme's files, the pages, and the pictures and other files that the pages link to."""
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")]
    linked = {
        (page.parent / target).resolve()
        for page in pages
        for target in LINK.findall(page.read_text(encoding="utf-8"))
    }
    own = [
        File(path.relative_to(ROOT).as_posix(), str(ROOT), config.site_dir, False)
        for path in sorted({*pages, *linked, ROOT / "docs" / "site.css"})
        if path.is_file() and path.is_relative_to(ROOT)
    ]
    return Files([*(file for file in files if file.src_dir != config.docs_dir), *own])


class TrueDefaults(griffe.Extension):
    """Keeps the API reference from showing a wrong or a private default."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if func.docstring:  # griffe would take the first choice in braces for the default
            func.docstring.value = re.sub(
                r"(?m)^(\w+ : )\{(.*)\}$", r"\1one of \2", func.docstring.value
            )
        for parameter in func.parameters:
            if str(parameter.default) == "MEAN":
                parameter.default = "'mean'"
