"""Work that lasts shows one line in a terminal or a notebook, and nothing in a pipe."""

import io
import sys
import threading
import time

import nbclient
import nbformat
import pytest

from penalized import parallel, progress
from penalized_solvers.jit import compiling

DEADLINE = 30


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal

    def wait_for(self, text):
        end = time.monotonic() + DEADLINE
        while text not in self.getvalue():
            assert time.monotonic() < end, self.getvalue()
            time.sleep(0.005)


@pytest.fixture
def attach(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0.0)
    monkeypatch.setattr(progress, "_INTERVAL", 0.005)

    def attach(terminal):
        monkeypatch.setattr(sys, "stderr", Stream(terminal))
        return sys.stderr

    return attach


def test_a_bar_names_the_work_within_it_and_is_wiped(attach):
    stream = attach(terminal=True)

    def step(item):
        with compiling.announce("compiling"):
            stream.wait_for(f"] {25 * item}%: compiling")
        return -item

    assert parallel.run(step, range(4), None, "Counting") == [0, -1, -2, -3]
    *_, last, _, blank, rest = stream.getvalue().split("\r")
    assert "Counting [###############-----] 75%" in last
    assert (blank.strip(), rest) == ("", "")
    assert len(blank) >= len(last.rstrip())


def test_an_error_wipes_the_line_and_ends_the_thread(attach):
    stream = attach(terminal=True)

    @progress.task("Solving \x1b[2J")
    def fail():
        stream.wait_for("Solving ?[2J")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert stream.getvalue().endswith("  \r")
    for thread in threading.enumerate():
        if thread.name == "progress":
            thread.join(DEADLINE)
            assert not thread.is_alive()


@pytest.mark.parametrize("reason", ["a pipe", "turned off", "short work"])
def test_silence(attach, monkeypatch, reason):
    stream = attach(terminal=reason != "a pipe")
    monkeypatch.setenv("PENALIZED_PROGRESS", "0" if reason == "turned off" else "")
    monkeypatch.setattr(progress, "_DELAY", 1000.0 * (reason == "short work"))
    with progress.task("Solving"):
        time.sleep(0.1)
    assert stream.getvalue() == ""


def test_the_compiler_announces_itself(monkeypatch):
    seen = []
    monkeypatch.setattr(compiling, "policy", compiling.Policy("always"))
    monkeypatch.setattr(compiling, "announce", lambda text: seen.append(text) or progress.task(""))
    double = compiling.kernel(eval("lambda x: 2 * x"))  # without a file, so never from a cache
    said = "compiling api.test_progress, for the first use only"
    assert (double(2), double(3), seen) == (4, 6, [said])


def test_a_notebook_shows_the_line_and_keeps_nothing():
    code = """
import time
from penalized import progress
progress._DELAY = 0.0
with progress.task("Solving"):
    while progress._monitor.display.handle is None:
        time.sleep(0.05)
"""
    messages = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *where):
            messages.append(message["content"].get("data", {}).get("text/plain"))
            return super().process_message(message, *where)

    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    Client(notebook, timeout=DEADLINE).execute()
    assert any(text and text.endswith("s  Solving") for text in messages)
    assert [output.data["text/plain"] for output in notebook.cells[0].outputs] == [""]
