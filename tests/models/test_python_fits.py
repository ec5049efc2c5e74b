"""`verify_model` on the fits of other Python packages: as recorded, and live where installed."""

import runpy

import numpy as np
import pytest
from oracles.fits import FITS, TABLE, X, arguments, recorded

import penalized as pz

PACKAGES = "adelie", "glum", "statsmodels", "sksurv", "sortedl1"
REFUSED = {
    "constrained": "adelie's constraints",
    "inverse_gaussian": "cannot be judged",
    "gamma_ridge": "estimates anew",
}


def check(package, name, fit):
    columns, y, settings = arguments(package, name)
    if name in REFUSED:
        with pytest.raises(pz.InputError, match=REFUSED[name]):
            pz.verify_model(fit, columns, y, **settings)
        return None
    report = pz.verify_model(fit, columns, y, **settings)
    if name == "frozen":  # statsmodels never looks again at a coefficient that has become zero.
        assert "the row lacks 'x4'" in report.notes[0]
    else:
        assert report.max_violation < 1e-3
    return report


@pytest.mark.parametrize(
    ("package", "name"), [(package, name) for package in PACKAGES for name in recorded(package)]
)
def test_a_recorded_fit_passes_and_a_changed_one_does_not(package, name, request):
    fit = recorded(package)[name]
    if name != "frozen":
        request.getfixturevalue("without_hints")
    if check(package, name, fit) is not None:
        holder = getattr(fit, "state_", fit)
        for attribute in {"coef_", "coef_path_", "params", "betas"} & set(vars(holder)):
            setattr(holder, attribute, 0.9 * np.array(getattr(holder, attribute)))
        columns, y, settings = arguments(package, name)
        assert pz.verify_model(fit, columns, y, **settings).max_violation > 1e-2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("package", PACKAGES[1:])
def test_the_installed_package(package):
    pytest.importorskip(package)
    script = runpy.run_path(str(FITS / "make.py"))
    for name, fit in script[package](*script["read_data"]()).items():
        check(package, name, fit)


def test_statsmodels_is_asked_for_what_it_does_not_keep():
    fit = recorded("statsmodels")["net"]
    with pytest.raises(pz.InputError, match="Give alpha="):
        pz.verify_model(fit, X, TABLE["y"])
    text = repr(pz.verify_model(fit, X, TABLE["y"], alpha=0.1))
    assert "give L1_wt=" in text
    assert "profile_scale" in text
    with pytest.raises(pz.InputError, match="not the design that the model holds"):
        pz.verify_model(fit, X + 1, TABLE["y"], alpha=0.1)
