"""The script behind docs/replication.md, and the papers' data."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import orthogonal_mp
from sklearn.model_selection import KFold

import penalized as pz

ROOT = Path(__file__).parents[2]
SCRIPTS = ROOT / "benchmarks" / "papers"
PAGE = (ROOT / "docs" / "replication.md").read_text("utf-8")


@pytest.fixture
def script(monkeypatch):
    """Gives the names that a file of the scripts defines."""
    monkeypatch.syspath_prepend(SCRIPTS)
    return lambda name: runpy.run_path(str(SCRIPTS / f"{name}.py"))


@pytest.fixture
def replicate(script, monkeypatch, tmp_path):
    def run(words, text):
        (page := tmp_path / "page.md").write_text(text, "utf-8")
        monkeypatch.setattr(sys, "argv", ["", *words.split(), "--jobs=1", f"--page={page}"])
        script("replicate")["main"]()
        return page.read_text("utf-8")

    return run


def test_every_table_runs(script, replicate, monkeypatch):
    def on_a_short_grid(*arguments, **settings):
        brief = {"lams": [2.0, 1.0], "cv": 2, "repeats": 2}
        return pz.tune(*arguments, **settings | brief)

    monkeypatch.setattr("penalized.simulation.tune", on_a_short_grid)
    tables = script("tables")["TABLES"]
    text = replicate(" ".join(f"{name}=1" for name in tables) + " --scenarios=1", "")
    assert re.findall("^## (.*)", text, re.MULTILINE) == [table.title for table in tables.values()]


def test_visa_beats_the_lasso(replicate):
    text = replicate("visa-1=5 --scenarios=1 --methods VISA_L Lasso", "")
    visa_l, lasso = (
        float(re.search(rf"\| {name} \| \**([\d.]+)", text)[1]) for name in ("VISA_L", "Lasso")
    )
    assert visa_l < lasso


def test_the_page_keeps_what_was_not_rerun(replicate, monkeypatch):
    monkeypatch.setattr("interactions.BLOCKS", [9])
    old, new = (text.split("\n## ") for text in (PAGE, replicate("boston=2", PAGE)))
    (changed,) = (after for before, after in zip(old, new, strict=True) if before != after)
    assert changed.startswith("FLASH Table 3: Boston\n\n2 random splits")


@pytest.mark.parametrize(
    ("name", "method", "row"),
    [("dantzig-1", "GLasso", "| binomial, p=20 |"), ("thesis-6.3.4", "OLS", "| OLS |")],
)
def test_a_column_is_rerun_within_its_table(replicate, name, method, row):
    words = f"{name}=1 --scenarios=1 --methods {method}"
    with pytest.raises(SystemExit):  # one data set must not pass for the page's hundred
        replicate(words, PAGE)
    before = PAGE.replace("100 data sets for each", "1 data sets for each")
    lines = zip(before.split("\n"), replicate(words, before).split("\n"), strict=True)
    cells = [
        (new.startswith(row), len(set(new.split("|")) - set(old.split("|"))))
        for old, new in lines
        if old != new and old.startswith("|")
    ]
    assert set(cells) == {(True, 1)}


def test_the_college_analysis_finds_the_printed_effect_of_tuition(replicate, tmp_path):
    text = replicate("college=2", "")
    assert 0.10 < float(re.search(r"\| Outstate \| 1 \| 1 \| ([\d.]+)", text)[1]) < 0.16
    assert (tmp_path / "images" / "college.png").exists()


def test_flash_finishes_forward_selection_on_the_baseball_data(script):
    X, y = (np.asarray(part) for part in script("sources")["baseball"](centred=False))
    rows, _ = next(KFold(10, shuffle=True, random_state=0).split(X))
    Z, y = X[rows] - X[rows].mean(axis=0), y[rows] - y[rows].mean()
    Z /= np.linalg.norm(Z, axis=0)
    path = pz.path(pz.Flash(1), X[rows], y)
    theirs = Z @ orthogonal_mp(Z, y, n_nonzero_coefs=153, return_path=True)
    ours = X[rows] @ path.coefs.T + path.intercepts
    assert ours[:, 1:] == pytest.approx(theirs, abs=1e-3)
