"""Each private part of numba that jit/numba_internals.py relies on. Run these on a new numba."""

import contextlib
import re
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event
from numba.core.errors import NumbaError

import penalized_solvers
from penalized_solvers.jit import numba_internals as internals


def double(x):
    return 2 * x


def test_the_nrt_option_turns_allocation_off():
    with pytest.raises((NumbaError, RuntimeError), match="NRT"):
        numba.njit(**internals.INLINE_OPTIONS)(lambda n: np.empty(n)[0])(1)


def test_the_forceinline_option_marks_a_function_for_inlining():
    compiled = numba.njit(**internals.INLINE_OPTIONS)(double)
    assert compiled(2) == 4
    assert "alwaysinline" in compiled.inspect_llvm(compiled.signatures[0])


def test_the_no_cfunc_wrapper_option_leaves_the_c_wrapper_out():
    codes = []
    for options in ({}, internals._DEFAULT_OPTIONS):
        compiled = numba.njit(**options)(double)
        compiled(2)
        codes.append(compiled.inspect_llvm(compiled.signatures[0]))
    assert ["@cfunc." in code for code in codes] == [True, False]


def test_the_numba_type_attribute_lets_compiled_code_call_an_object():
    class Doubler(internals.CallableFromNumba):
        _compiled = numba.njit(double)

    doubler = Doubler()
    doubler._compiled = Doubler._compiled
    assert numba.njit(lambda x: doubler(x) + 1)(3) == 7


def test_cache_files_are_named_after_the_module_and_the_function(tmp_path):
    source, names = tmp_path / "cached_module.py", {"__name__": __name__}
    source.write_text("def tripled(x):\n    return 3 * x\n")
    exec(compile(source.read_text(), source, "exec"), names)
    compiled = internals.dispatcher_for(names["tripled"], {})
    assert compiled(2) == 6
    assert {file.suffix for file in internals.cache_files(compiled, "trip")} == {".nbi", ".nbc"}
    assert internals.cache_files(compiled, "doub") == []


def test_compile_events_name_their_dispatcher(monkeypatch):
    seen, listeners = [], []

    @contextlib.contextmanager
    def watch(dispatcher):
        seen.append(dispatcher.py_func)
        yield
        seen.append("done")

    monkeypatch.setattr(event, "register", lambda *both: listeners.append(both))
    internals.around_each_compilation(watch)
    monkeypatch.undo()
    with event.install_listener(*listeners[0]):
        numba.njit(double)(2)
    assert seen == [double, "done"]


def test_no_other_file_uses_numba():
    pattern = re.compile(r"^\s*(import|from) numba\b|_numba_type_", re.MULTILINE)
    sources = Path(penalized_solvers.__file__).parent.rglob("*.py")
    users = [file.name for file in sources if pattern.search(file.read_text())]
    assert sorted(users) == ["lanes_lowering.py", "numba_internals.py"]
