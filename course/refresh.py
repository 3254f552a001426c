"""Run the lessons and their answers in Jupyter, and store each as a notebook with its output."""

import argparse
import base64
import io
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import jupytext
import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode
from PIL import Image
from traitlets.config import Config

COURSE = Path(__file__).resolve().parent
LESSONS = sorted((path.stem for path in COURSE.glob("[0-9]*.py")), key=lambda name: int(name.split("_")[0]))
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
WIDEST_IMAGE, COLOURS = 900, 32  # Enough for a line drawing, at a fraction of the bytes.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lessons", nargs="*", metavar="LESSON", help="its number or its name (all)")
    parser.add_argument("--check", action="store_true", help="run them, but store nothing")
    arguments = parser.parse_args()
    chosen = [name for name in LESSONS if {name, name.split("_")[0]} & set(arguments.lessons or LESSONS)]
    if not chosen:
        parser.error(f"the lessons are {', '.join(LESSONS)}")
    paths = [directory / f"{name}.py" for name in chosen for directory in (COURSE, COURSE / "answers")]
    notebooks = [read(path) for path in paths]
    run(notebooks[::2], notebooks[1::2])
    if not arguments.check:
        for path, notebook in zip(paths, notebooks, strict=True):
            store(notebook, path.with_suffix(".ipynb"))
    print(f"Ran {', '.join(chosen)}, with the answers.")


def read(script: Path) -> NotebookNode:
    notebook = jupytext.read(script, fmt="py:percent")
    notebook.metadata = nbformat.from_dict({"kernelspec": KERNEL, "language_info": {"name": "python"}})
    for number, cell in enumerate(notebook.cells):
        cell.id, cell.metadata = f"cell-{number}", NotebookNode()
    return notebook


def run(lessons: list[NotebookNode], answers: list[NotebookNode]) -> None:
    """Fill in the output. One kernel serves all, because starting one takes longer than most lessons."""
    combined_notebook = nbformat.v4.new_notebook(metadata={"kernelspec": KERNEL})
    combined_notebook.cells.append(
        nbformat.v4.new_code_cell(f"import sys; sys.path.append({str(COURSE / 'answers')!r})")
    )
    for lesson, answer in zip(lessons, answers, strict=True):
        # The answers' first cell would only run the lesson again.
        combined_notebook.cells += [
            nbformat.v4.new_code_cell("%reset -f"),
            *_extract_code(lesson),
            *_extract_code(answer)[1:],
        ]
    with TemporaryDirectory() as directory:
        transport_options = {"transport": "ipc", "ip": f"{directory}/kernel"} if os.name == "posix" else {}
        client = NotebookClient(
            combined_notebook, config=Config(KernelManager=transport_options), coalesce_streams=True
        )
        client.record_timing = False
        client.execute(cwd=directory)


def store(notebook: NotebookNode, path: Path) -> None:
    for count, cell in enumerate(_extract_code(notebook), 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _compress_png(output.data["image/png"])
    nbformat.write(notebook, path)


def _extract_code(notebook: NotebookNode) -> list[NotebookNode]:
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def _compress_png(png: str) -> str:
    image, buffer = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.thumbnail((WIDEST_IMAGE, image.height), Image.Resampling.BOX)
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


if __name__ == "__main__":
    main()
