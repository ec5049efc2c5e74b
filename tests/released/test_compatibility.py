"""Programs and files from release f9f96af keep working."""

import json

import numpy as np
import pytest
from oracles.released import SAVED, answers, interface, results

import penalized as pz

ANSWERS = json.loads((SAVED / "answers-v1.json").read_text())
POSITIONAL = "POSITIONAL_OR_KEYWORD"


def test_every_name_argument_and_flag_is_still_there():
    now = interface()
    for name, old in json.loads((SAVED / "interface-v1.json").read_text()).items():
        assert name in now
        new = now[name]
        places = [row[0] for row in old if row[1] == POSITIONAL]
        assert [row[0] for row in new if row[1] == POSITIONAL][: len(places)] == places, name
        defaults = {row[0]: row[2] for row in new}
        for argument, _, default in old:
            assert argument in defaults, (name, argument)
            assert default is None or defaults[argument] == default, (name, argument)
        added = [row for row in new if row[0] not in {known[0] for known in old}]
        assert all(row[2] is not None or row[1].startswith("VAR") for row in added), name


@pytest.mark.parametrize("source", ["loaded", "solved again"])
@pytest.mark.parametrize("name", ANSWERS)
def test_saved_files_open_and_results_are_unchanged(name, source):
    make, X = results()[name]
    found = answers(pz.load(SAVED / f"{name}-v1.json") if source == "loaded" else make(), X)
    for key, expected in ANSWERS[name].items():
        if key in ("objective", "predictions"):
            np.testing.assert_allclose(found[key], expected, rtol=1e-8)
        else:
            assert found[key] == expected
