"""Saved fits and paths, equality, and the HTML that notebooks show."""

import json
import os
import pickle
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from oracles.catalogue import METHODS, sample
from scipy import sparse

import penalized as pz
from penalized.files import documents, saving

SAVED = Path(__file__).parents[1] / "data" / "saved"
X, y = sample("gaussian", n=30)


@pytest.fixture
def again(tmp_path):
    def again(result):
        result.save(tmp_path / "result.json")
        return pz.load(tmp_path / "result.json")

    return again


@pytest.mark.parametrize(
    "method",
    [
        *METHODS,
        pz.Lasso([0, 1, np.inf, 1, 1, 2]),
        pz.GeneralizedLasso(sparse.eye_array(6)),
        pz.GroupLasso(np.array(list("aabbcc")), {"a": 1, "b": 2, "c": 3}),
        pz.GroupLasso(range(6), pd.Series([1.0, 2, 3, 4, 5, 6])),
        pz.FusedLasso(edges=[(0, 1), (2, 5)]),
    ],
    ids=repr,
)
def test_every_method_is_written_as_strict_json(method):
    text = json.dumps(documents._write_method(method), allow_nan=False)
    loaded = documents._read_method(json.loads(text))
    assert repr(loaded) == repr(method) or loaded == method
    assert isinstance(method, pz.Custom) or loaded == method


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (pz.Lasso(), {}),
        (pz.Lasso(pz.Adaptive()), {}),
        (pz.ElasticNet(l2=0.5, rescale=True), {}),
        (pz.VisaD(), {"lam": 1.0}),
        (pz.Oscar(0.3), {}),
        (pz.FusedLasso(0.5), {}),
        (pz.ForwardSelection(), {}),
        (pz.GroupLasso([0, 0, 1, 1, 2, 2]), {"grid": 4}),
        (pz.Custom(lambda b: cp.norm1(b) + cp.norm_inf(b)), {}),
    ],
    ids=repr,
)
def test_a_path_loads_back_equal_and_answers_alike(method, options, again):
    path = pz.path(method, X, y, **options)
    loaded = again(again(path))
    assert loaded == path == loaded
    assert (repr(loaded), loaded.events) == (repr(path), path.events)
    assert loaded.to_frame().equals(path.to_frame())
    assert np.array_equal(loaded.predict(X), path.predict(X))
    for k in range(len(path)):
        ours, theirs = loaded.at(knot=k), path.at(knot=k)
        assert (ours, ours.objective, ours.clusters) == (theirs, theirs.objective, theirs.clusters)
    for value in 0.3 * path.knots[1:] + 0.7 * path.knots[:-1] if path.exact else ():
        ours, theirs = loaded.at(value), path.at(value)
        assert (ours, ours.clusters) == (theirs, theirs.clusters)
        assert again(ours) == theirs
    drawn = [one.plot(Figure().subplots()).lines[1].get_ydata() for one in (loaded, path)]
    assert np.array_equal(*drawn)


def test_a_fit_keeps_its_columns_categories_and_classes(again):
    frame = pd.DataFrame({"größe": X[:, 0], 7: X[:, 1], "band": pd.cut(X[:, 2], 3)})
    labels = np.where(y > np.median(y), "ill", "well")
    fit = pz.solve(pz.GroupLasso(), frame, labels, 0.1, family="binomial")
    loaded = again(fit)
    assert (loaded, loaded.objective, loaded.names) == (fit, fit.objective, fit.names)
    assert loaded.classes == ("ill", "well")
    assert np.array_equal(loaded.predict(frame.iloc[:, ::-1]), fit.predict(frame))
    assert len({fit, loaded}) == 1


def test_results_that_differ_are_not_equal():
    fit, path = pz.solve(pz.Lasso(), X, y, 1.0), pz.path(pz.Lasso(), X, y)
    assert (fit, path) == (pz.solve(pz.Lasso(), X, y, 1.0), pz.path(pz.Lasso(), X, y))
    for method, data in [(pz.Dantzig(), X), (pz.Lasso(), 2 * X), (pz.Lasso(), pd.DataFrame(X))]:
        assert fit != pz.solve(method, data, y, 1.0)
        assert path != pz.path(method, data, y)
    assert fit != path


def test_what_needs_the_data_or_the_code_says_so(again):
    grid = again(pz.path(pz.Lasso(), X, y, grid=[2.0, 1.0]))
    with pytest.raises(pz.InputError, match="not on this path's grid"):
        grid.at(1.5)
    with pytest.raises(pz.InputError, match="needs the data"):
        _ = pz.plots.plot_covariances(grid)
    assert np.isnan(again(pz.path(pz.Lasso(), None, [6, 7])).at(3).objective)
    custom = again(pz.solve(pz.Custom(cp.norm1), X, y, 1.0))
    with pytest.raises(pz.InputError, match="loaded without its code"):
        pz.solve(custom.method, X, y, 1.0)


def test_version_1_files_still_load():
    """The lasso of y = (6, 7) on the identity is y - lam, cut off at zero."""
    fit, path = pz.load(SAVED / "fit-v1.json"), pz.load(SAVED / "path-v1.json")
    assert (fit.method, fit.lam, fit.coef.tolist()) == (pz.Lasso(), 4.5, [1.5, 2.5])
    assert fit.objective == 4.5**2 + 4.5 * 4
    assert (path.knots.tolist(), path.coefs.tolist()) == ([7, 6, 0], [[0, 0], [0, 1], [6, 7]])
    assert list(map(str, path.events)) == ["7: enter x1", "6: enter x0"]
    assert path.at(4.5).coef.tolist() == [1.5, 2.5]
    assert path.certificate.ok


def resealed(text, old, new):
    document = json.loads(text.replace(old, new))
    return json.dumps({**document, "sha256": saving._checksum(document["content"])})


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda text: text[:200], "damaged: it is cut short"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace("[7.0,6.0", "[7.0,5.0"), "does not match its checksum"),
        (lambda text: text.replace('"version":1', '"version":3'), "version 3.*upgrade"),
        (lambda text: text.replace('"kind":"path"', '"kind":"x"'), "damaged"),
        (lambda text: resealed(text, '"Lasso"', '"Lariat"'), "the method Lariat.*upgrade"),
        (lambda text: resealed(text, '"positive"', '"plus"'), "the setting plus of Lasso"),
        (lambda text: resealed(text, "[7.0,6.0", "[7.0"), "damaged"),
        (lambda text: "[1, 2]", "not a fit or a path"),
        (lambda text: pickle.dumps([1]).decode("latin-1"), "not a fit or a path"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(harm, message, tmp_path):
    file = tmp_path / "harmed.json"
    file.write_bytes(harm((SAVED / "path-v1.json").read_text()).encode("latin-1"))
    with pytest.raises(pz.InputError, match=message):
        pz.load(file)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    file = tmp_path / "fit.json"
    file.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*fit\.json"):
        pz.load(SAVED / "fit-v1.json").save(file)
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")


def test_html_shows_names_as_text():
    frame = pd.DataFrame(X[:, :2], columns=["<b>x</b>", "$a$"])
    wrong = pz.verify(pz.Lasso(), frame, y, [0.0], [[0, 0]])
    for result in (pz.solve(pz.Lasso(), frame, y, 0.01), pz.path(pz.Lasso(), frame, y), wrong):
        html = result._repr_html_()
        assert "&lt;b&gt;x&lt;/b&gt;" in html
        assert "<b>" not in html
        assert "$a$" not in html
