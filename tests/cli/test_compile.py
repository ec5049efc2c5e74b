"""`penalized compile` leaves no kernel out."""

import importlib
from pathlib import Path

from typer.testing import CliRunner

import penalized
import penalized_solvers
from penalized.cli.app import app
from penalized_solvers.jit import compiling, fingerprints
from penalized_solvers.jit.compiling import Kernel, Policy


def all_kernels():
    for package in (penalized, penalized_solvers):
        root = Path(package.__file__).parent
        for file in root.rglob("*.py"):
            if "jit.compiling import" in file.read_text():
                parts = file.relative_to(root.parent).with_suffix("").parts
                values = vars(importlib.import_module(".".join(parts))).values()
                yield from (value for value in values if isinstance(value, Kernel))


def with_callees(kernels):
    """These kernels, and all that numba compiles into them."""
    found, waiting = set(), list(kernels)
    while waiting:
        if (kernel := waiting.pop()) not in found:
            found.add(kernel)
            names = list(fingerprints._names(kernel.py_func.__code__))
            used = fingerprints._used(names, kernel.py_func.__globals__, set())
            waiting += [value for value in used if isinstance(value, Kernel)]
    return found


def test_every_kernel_is_compiled(monkeypatch):
    """If this fails, give penalized/cli/compile.py an example that calls the kernels it names."""
    compiled, call = set(), Kernel.__call__

    def recorded(kernel, *args, **keywords):
        if compiling.policy.compiles:
            compiled.add(kernel)
        return call(kernel, *args, **keywords)

    monkeypatch.setattr(Kernel, "__call__", recorded)
    monkeypatch.setattr(compiling, "policy", Policy("auto"))
    result = CliRunner().invoke(app, ["compile"])
    assert result.exit_code == 0, result.output
    left_out = set(all_kernels()) - with_callees(compiled)
    assert sorted(f"{kernel.__module__}.{kernel.__name__}" for kernel in left_out) == []


def test_it_is_refused_where_compiling_is_forbidden(monkeypatch):
    monkeypatch.setattr(compiling, "policy", Policy("never"))
    result = CliRunner().invoke(app, ["compile"])
    assert (result.exit_code, "PENALIZED_COMPILE=never" in result.output) == (2, True)
