"""Programs written against either release keep working: names, arguments, hooks and commands."""

import io

import pandas as pd
import pytest
from oracles.released import RELEASES, interface, run, stored

POSITIONAL = "POSITIONAL_OR_KEYWORD"
COMMANDS = [(release, command) for release in RELEASES for command in stored("commands", release)]
#: This key of a command's JSON holds only rounding error.
INCIDENTAL = {"max_violation"}


def incompatibilities(old, new):
    """Yield each way in which a call that fitted the old parameters could miss the new ones."""
    places = [name for name, kind, _ in old if kind == POSITIONAL]
    if [name for name, kind, _ in new if kind == POSITIONAL][: len(places)] != places:
        yield "the order of the positional arguments has changed"
    defaults, known = {name: default for name, _, default in new}, {row[0] for row in old}
    for name, _, default in old:
        if name not in defaults:
            yield f"{name} is gone"
        elif default is not None and defaults[name] != default:
            yield f"the default of {name} is {defaults[name]}, not {default}"
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            yield f"{name} is new and required"


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_argument_hook_and_flag_is_still_there(release):
    now, found = interface(), {}
    for name, old in stored("interface", release).items():
        found[name] = list(incompatibilities(old, now[name])) if name in now else ["it is gone"]
    assert {name: faults for name, faults in found.items() if faults} == {}


def test_each_kind_of_incompatibility_is_seen():
    a, b = ["a", POSITIONAL, None], ["b", POSITIONAL, "1"]
    broken = [[b, a], [a], [a, ["b", POSITIONAL, "2"]], [a, b, ["c", "KEYWORD_ONLY", None]]]
    assert all(list(incompatibilities([a, b], new)) for new in broken)
    assert not list(incompatibilities([a, b], [a, b, ["c", "KEYWORD_ONLY", "None"]]))


def assert_holds(new, old):
    """The new JSON has every key of the old, with the same value up to rounding."""
    if isinstance(old, dict):
        assert old.keys() <= new.keys()
        for key in old.keys() - INCIDENTAL:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-8, abs=1e-12) if isinstance(old, float) else old)


@pytest.mark.parametrize(("release", "command"), COMMANDS)
def test_a_command_gives_the_output_that_it_gave(release, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (old_code, old), (code, new) = stored("commands", release)[command], run(command)
    if command.endswith("--csv"):
        old, new = (pd.read_csv(io.StringIO(text)).to_dict("list") for text in (old, new))
    assert code == old_code
    assert_holds(new, old)
