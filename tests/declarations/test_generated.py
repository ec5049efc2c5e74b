"""A sample of the generated declarations. `make stress` runs 5,000 others."""

import dataclasses

import pytest
from oracles.examiner import Fault, examine
from oracles.generator import FAMILIES, MATRIX_FAMILIES, case

import penalized as pz
from penalized.check.declared import DeclaredProgram
from penalized.check.findings import Violation

FIRST = 100_000


@pytest.mark.parametrize("seed", [*range(FIRST, FIRST + 28), FIRST + 31, FIRST + 39])
def test_a_generated_declaration(seed):
    examine(case(seed))


def test_an_error_in_a_weak_fit_is_seen_through_a_semidefinite_cone():
    examine(case(4613))


def test_the_sample_has_each_family():
    assert {case(FIRST + k).loss for k in range(7, 40, 8)} == set(FAMILIES)
    assert {case(FIRST + k).loss for k in (11, 27)} == set(MATRIX_FAMILIES)


def test_the_examination_finds_a_wrong_answer(monkeypatch):
    def sloppy(*arguments, solve=pz.solve, **options):
        fit = solve(*arguments, **options)
        return dataclasses.replace(fit, coef=1.05 * fit.coef)

    monkeypatch.setattr(pz, "solve", sloppy)
    with pytest.raises(Fault, match="solve: objective"):
        examine(case(FIRST + 1))


def test_the_examination_finds_a_blind_certificate(monkeypatch):
    monkeypatch.setattr(DeclaredProgram, "violation", lambda *_: Violation(0.0))
    with pytest.raises(Fault, match="passes an error"):
        examine(case(FIRST + 1))
