"""Bring the READMEs into the manual, so that one set of links works here and in the repository."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
OUTSIDE = (
    *("README.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE"),
    *("plugins/*/README.md", "plugins/*/examples/*.*"),
)


def on_files(files: Files, config: Any) -> Files:
    """Add the files that lie outside this folder, under their paths from the repository's root."""
    for path in (path for pattern in OUTSIDE for path in ROOT.glob(pattern)):
        files.append(
            File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
        )
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Take out the step into or out of this folder, which is the manual's root."""
    if page.file.generated_by:
        return re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
    return re.sub(r"\]\(((?:\.\./)*)\.\./(plugins/|CONTRIBUTING)", r"](\1\2", markdown)
