"""Run the manual's guides, and write their output and their pictures into docs/.

python -m experiments.guides [NAME ...]
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
GUIDES = {path.stem: path for path in sorted(ROOT.glob("docs/guides/*.md"))}
_EXAMPLE = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.S)


def with_output(page: str, folder: Path) -> str:
    """The page, with what each example prints below it. They run in the folder, as in a clone."""
    for data in ("configs", "jaxvar/data"):
        shutil.copytree(ROOT / data, folder / data)
    scope: dict[str, Any] = {}

    def run(example: re.Match[str]) -> str:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(example[2], scope)
        text = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return example[1] + (f"\n```text\n{text}```\n" if text else "")

    return _EXAMPLE.sub(run, page)


def main(*names: str) -> None:
    for page in (GUIDES[name] for name in names or GUIDES):
        with tempfile.TemporaryDirectory() as folder:
            text = with_output(page.read_text(encoding="utf-8"), Path(folder))
            page.write_text(text, encoding="utf-8")
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, ROOT / "docs/img")


if __name__ == "__main__":
    main(*sys.argv[1:])
