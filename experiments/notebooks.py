"""Run the notebooks, and keep their output in them.

python -m experiments.notebooks [NAME ...]
"""

import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
NOTEBOOKS = {
    path.stem: path
    for folder in ("docs/notebooks", "calibration")
    for path in sorted((ROOT / folder).glob("*.ipynb"))
}


def refresh(path: Path) -> None:
    """Progress bars, which go to stderr, are left out, as is the description of this kernel."""
    notebook = nbformat.read(path, as_version=4)
    metadata = dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    notebook.metadata = metadata
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for name in sys.argv[1:] or NOTEBOOKS:
        refresh(NOTEBOOKS[name])
