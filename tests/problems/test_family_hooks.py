"""A family may define and call each hook under either of its two names."""

import numpy as np
import pytest

from penalized_problems.core.losses import Cox, Gamma, Poisson

Y, ETA = np.array([0.0, 2.0]), np.zeros(2)
#: Each hook's names, its arguments, and its value for the Poisson loss exp(eta) - y eta.
HOOKS = [
    (("negative_gradient", "pull"), (Y, ETA), [-1, 1]),
    (("second_derivative", "bend"), (Y, ETA), [1, 1]),
    (("saturated_loss", "least"), (Y,), [0, 2 - 2 * np.log(2)]),
    (("recession_direction", "escape"), (Y,), [-1, 0]),
    (("gradient_scale", "sizes"), (Y,), [0, 2]),
]


def doubling(parent, defined, called):
    """A subclass whose hook `defined` returns twice its parent's hook `called`."""

    def hook(self, *arguments):
        return 2 * getattr(super(child, self), called)(*arguments)

    child = type("Child", (parent,), {defined: hook})
    return child


@pytest.mark.parametrize(("names", "arguments", "expected"), HOOKS)
def test_overrides_and_super_calls_may_mix_the_names(names, arguments, expected):
    new, old = names
    kinds = {1: Poisson, 2: doubling(Poisson, old, old)}
    kinds[4] = doubling(kinds[2], new, old)
    kinds[8] = doubling(kinds[4], old, new)
    for factor, kind in kinds.items():
        for name in names:
            assert getattr(kind(), name)(*arguments) == pytest.approx(factor * np.array(expected))


def test_the_solvers_use_hooks_that_a_mixin_defines_under_their_short_names():
    class Mixin:
        def pull(self, y, eta):
            return y - eta

        def bend(self, y, eta):
            return np.full(len(y), 7.0)

    class Mixed(Mixin, Gamma):
        pass

    curvature = Mixed().curvature(Y, ETA, np.ones(2))
    assert (curvature.residuals.tolist(), curvature.diagonal.tolist()) == ([0, 2], [7, 7])


def test_an_inherited_hook_does_not_hide_that_of_a_later_base():
    class Plain(Poisson):
        pass

    class Both(Plain, doubling(Poisson, "pull", "pull")):
        pass

    assert Both().negative_gradient(Y, ETA).tolist() == [-2, 2]


def test_the_flag_for_an_intercept_has_both_names():
    class NoIntercept(Poisson):
        fits_intercept = False

    assert (NoIntercept.has_intercept, Cox.fits_intercept, Poisson.fits_intercept) == (
        False,
        False,
        True,
    )
