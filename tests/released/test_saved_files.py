"""Files that either release really saved open whole, and the same calls give the same results."""

import json

import numpy as np
import pytest
from oracles.catalogue import METHODS, sample
from oracles.released import RELEASES, SAVED, answers, results, run, stored

import penalized as pz

ANSWERS = {release: stored("answers", release) for release in RELEASES}
FILES = [(release, name) for release in RELEASES for name in ANSWERS[release]]


def assert_same_answers(found, expected):
    for key, value in expected.items():
        if key in ("objective", "predictions", "values"):
            np.testing.assert_allclose(found[key], value, rtol=1e-8, atol=1e-12)
        else:
            assert found[key] == value


def kept(new, old):
    """Return the new JSON without the keys that the old one lacks."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: kept(new[key], old[key]) for key in old if key in new}
    return new


def assert_saved_again_whole(loaded, file, folder):
    """Nothing is lost in loading, since saving it again writes every value that the file had."""
    loaded.save(folder / "again.json")
    old, new = (json.loads(one.read_text()) for one in (file, folder / "again.json"))
    assert (new["kind"], new["version"]) == (old["kind"], old["version"])
    assert kept(new["content"], old["content"]) == old["content"]


@pytest.mark.parametrize(("release", "name"), FILES)
def test_a_saved_file_opens_whole(release, name, tmp_path):
    (_, X), file = results(release)[name], SAVED / f"{name}-{release}.json"
    loaded = pz.load(file)
    assert loaded.certificate.ok
    assert_same_answers(answers(loaded, X), ANSWERS[release][name])
    assert_saved_again_whole(loaded, file, tmp_path)


@pytest.mark.parametrize(("release", "name"), FILES)
def test_the_same_call_gives_the_same_result(release, name):
    make, X = results(release)[name]
    assert_same_answers(answers(make(), X), ANSWERS[release][name])


@pytest.mark.parametrize("release", RELEASES)
def test_the_settings_of_every_method_are_read(release, tmp_path):
    """Each line is a saved fit by one of the catalogue's methods, in the catalogue's order."""
    file, (X, y) = tmp_path / "fit.json", sample("gaussian", n=20)
    lines = (SAVED / f"methods-{release}.jsonl").read_text().splitlines()
    for line, method in zip(lines, METHODS[: len(lines)], strict=True):
        file.write_text(line)
        loaded = pz.load(file)
        assert_saved_again_whole(loaded, file, tmp_path)
        for one in [method] + [loaded.method] * (not isinstance(method, pz.Custom)):
            fit = pz.solve(one, X, y, loaded.lam, loaded.s)
            assert fit.objective == pytest.approx(loaded.objective, rel=1e-8), one


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("layout", ["json", "csv"])
def test_a_path_that_the_command_wrote_is_verified(release, layout, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, output = stored("commands", release)[f"path data.csv --response y --{layout}"]
    (tmp_path / f"path.{layout}").write_text(json.dumps(output) if layout == "json" else output)
    code, report = run(f"verify data.csv path.{layout} --response y --json")
    assert (code, report["verdict"], report["complete"]) == (0, "optimal", True)
