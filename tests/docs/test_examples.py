"""The manual's examples and the notebooks all run. `make docs` checks the links.

The shell commands of docs/command-line.md are run by tests/cli/test_fit_and_path.py.
"""

import runpy
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

import penalized as pz
import penalized_problems

ROOT = Path(__file__).parents[2]
EXAMPLES = runpy.run_path(str(ROOT / "docs" / "site" / "examples.py"))
PAGES = [page for page in EXAMPLES["PAGES"] if "```python" in page.read_text("utf-8")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = list(EXAMPLES["run"](page))
    assert len(results) == page.read_text("utf-8").count("```python")
    for example, printed in results:
        if example["output"] is not None:
            assert printed == example["output"], "run `make pictures`, and reread the page"


@pytest.mark.parametrize("name", sorted(set(penalized_problems.__all__) - {"Adaptive"}))
def test_the_table_of_methods_has_the_right_families(name):
    rows = [line.split(" | ") for line in (ROOT / "docs/methods.md").read_text("utf-8").split("\n")]
    (row,) = (row for row in rows if len(row) == 5 and f"`{name}`" in row[0])
    assert row[2] == ("all" if getattr(pz, name).generalizes else "Gaussian")


@pytest.fixture(scope="module")
def kernel():
    """One for all the notebooks, since starting it takes longer than most of them do."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel()
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("file", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda file: file.stem)
def test_notebooks(file, kernel, tmp_path):
    notebook = nbformat.read(file, as_version=4)
    assert any(cell.get("outputs") for cell in notebook.cells), "run `make notebooks`"
    fresh = f"import os; os.chdir({str(tmp_path)!r})\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(fresh))
    client = NotebookClient(notebook, km=kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
