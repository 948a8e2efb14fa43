"""Runs the tutorials again in a Jupyter kernel, and stores their outputs.

    python -m tests.docs.notebooks [NOTEBOOK ...]

It needs the extra `tutorials`. A notebook that fails is left as it was.
"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from PIL import Image

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(ROOT.glob("docs/tutorials/*.ipynb"))


def script(path):
    """Returns a notebook's code cells as one program."""
    cells = nbformat.read(path, as_version=4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "code") + "\n"


def run_again(path):
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    # The kernel imports this clone, and draws into the notebook whatever the shell's back end is.
    environment = os.environ | {
        "PYTHONPATH": str(ROOT),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    }
    with tempfile.TemporaryDirectory() as empty:
        client = NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True)
        client.execute(cwd=empty, env=environment)
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = with_palette(output.data["image/png"])
    nbformat.write(notebook, path)


def with_palette(encoded):
    """Returns a picture in 256 colours, which looks the same at about a third of the size."""
    picture, small = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    picture.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "PNG")
    return base64.b64encode(small.getvalue()).decode()


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        run_again(path)
        print(f"{path.name}: {path.stat().st_size // 1000} kB")
