"""`verify_model` on the fits that R's packages really saved."""

import numpy as np
import pandas as pd
import pytest
from oracles import DATA
from oracles.fits import FITS, NOT_HELD, TABLE, X, arguments

import penalized as pz
from penalized.files.r_fits import RFit, read_r_fit
from penalized.files.rds import RObject

REFUSED = {
    "object_inverse": "gamma family with the inverse link",
    "cox_ties": "by the order of the rows",
    "gel": "Only grLasso",
    "poisson_mcp": "rescales",
}
FILES = sorted(FITS.glob("*/*.rds"))
RIGHT = [file for file in FILES if file.stem not in (*REFUSED, "screened_out")]
GLMNET, GRPREG = FITS / "glmnet-5.0", FITS / "grpreg-3.5.0"


def named(file):
    return f"{file.parent.name}/{file.stem}"


def judged(file, fit=None, **changes):
    columns, y, settings = arguments(file.parent.name, file.stem)
    return pz.verify_model(fit or file, columns, y, **(settings | changes))


def scale_coefficients(part, factor):
    for matrix in part.values if part.kind == "list" else [part]:
        matrix.attributes.get("x", matrix).values *= factor


@pytest.mark.parametrize("file", RIGHT, ids=named)
def test_a_right_fit_passes_and_a_changed_one_does_not(file, without_hints):
    # With a family object and a link that is not canonical, glmnet converges only to about 1e-6.
    assert judged(file).max_violation < (1e-5 if "object" in file.stem else 1e-8)
    if "4.1" not in file.parent.name:
        fit = read_r_fit(file)
        scale_coefficients(fit.fit.get("beta") or fit.part("coefficients"), 0.999)
        assert judged(file, fit).max_violation > 1e-4


@pytest.mark.parametrize("file", [file for file in FILES if file.stem in REFUSED], ids=named)
def test_what_cannot_be_rebuilt_is_refused_with_the_reason(file):
    with pytest.raises(pz.InputError, match=REFUSED[file.stem]):
        judged(file)


@pytest.mark.parametrize("name", ["object_probit", "object_cloglog"])
def test_a_gap_is_found_for_a_link_that_has_no_cone_form(name):
    assert judged(GLMNET / f"{name}.rds").objective_gap < 1e-10


def test_what_the_object_lacks_is_asked_for_by_name():
    with pytest.raises(pz.InputError, match=r"its call has alpha = a\b") as error:
        pz.verify_model(str(GLMNET / "variables.rds"), X, TABLE["y"])
    assert all(f"{name}=" in str(error.value) for name in NOT_HELD["glmnet/variables"])
    with pytest.raises(pz.InputError, match=r"Give gamma=. It would pass with gamma=6\."):
        pz.verify_model(GRPREG / "scad.rds", X, TABLE["y"])


@pytest.mark.parametrize(
    ("columns", "response", "settings", "message"),
    [
        (X[:30], TABLE["y"][:30], {}, "made from 40 rows"),
        (X.to_numpy()[:, :5], TABLE["y"], {}, "has 6 variables, but X has 5"),
        (X.rename(columns={"x2": "z"}), TABLE["y"], {}, "lacks 'z'"),
        (X, TABLE["y"], {"l1_ratio": 0.5}, "takes no l1_ratio="),
        (X, TABLE["y"], {"penalty_factor": [1, 2]}, "one number, or 6"),
        (X, TABLE["y"], {"exclude": [0]}, "from 1 to 6"),
    ],
)
def test_data_or_settings_that_do_not_fit(columns, response, settings, message):
    with pytest.raises(pz.InputError, match=message):
        pz.verify_model(GLMNET / "lasso.rds", columns, response, **settings)


@pytest.mark.parametrize("file", [GLMNET / "net.rds", GLMNET / "limits.rds", GRPREG / "net.rds"])
def test_columns_and_their_settings_are_matched_by_name(file):
    assert pz.verify_model(file, TABLE.iloc[:, ::-1], TABLE["y"]).ok


def test_the_relaxed_fits_are_judged_too():
    file = GLMNET / "relaxed.rds"
    assert "relaxed fits were judged too" in judged(file).notes[-1]
    fit = read_r_fit(file)
    scale_coefficients(fit.part("relaxed").get("beta"), 0.9)
    report = judged(file, fit)
    assert report.verdict == "wrong"
    assert "about the relaxed fit for lambda" in repr(report)


def test_efrons_rule_is_found_where_the_call_is_silent():
    fit = read_r_fit(file := GLMNET / "cox_efron.rds")
    call = fit.part("call")
    call.values[call.names.index("cox.ties")] = None
    report = judged(file, fit)
    assert report.ok
    assert "Efron" in report.notes[-1]


def test_a_truncated_lars_path_is_right_but_incomplete():
    whole, cut = (judged(FITS / "lars-1.3" / f"{name}.rds") for name in ("lasso", "truncated"))
    assert (whole.complete, cut.ok, cut.complete) == (True, True, False)
    next_knot = read_r_fit(FITS / "lars-1.3" / "lasso.rds").vector("lambda")[3]
    assert cut.table["lam"].iloc[-1] == pytest.approx(next_knot)


def test_a_group_that_grpreg_wrongly_screens_out_is_named():
    fit = read_r_fit(file := GRPREG / "screened_out.rds")
    residual = TABLE["y"] - fit.vector("linear.predictors").reshape(-1, 40)[1]
    basis = np.linalg.qr(X[["x2", "x3"]] - X[["x2", "x3"]].mean())[0]
    assert np.linalg.norm(basis.T @ residual) / np.sqrt(40) > 1.9 * fit.vector("lambda")[1]
    assert "the row lacks 'x2', 'x3'" in judged(file).notes[0]


def test_grpregs_problem_is_not_solved_as_another():
    with pytest.raises(pz.InputError, match="only verify"):
        pz.solve(pz.GroupLasso([0, 0, 1, 1, 1, 2]), X, TABLE["y"], 0.1, convention="grpreg")


@pytest.mark.parametrize(
    ("name", "method"),
    [("mcp", pz.GroupMcp([0, 0, 1, 1, 1, 2])), ("lasso", pz.GroupLasso(list("babcaa")))],
)
def test_the_convention_of_grpreg_with_a_method_of_ours(name, method):
    fit = read_r_fit(GRPREG / f"{name}.rds")
    rows = fit.vector("lambda"), fit.vector("beta").reshape(-1, 7)[:, 1:]
    assert pz.verify(method, X, TABLE["y"], *rows, convention="grpreg", between=False).ok
    unnamed = pz.verify(method, X, TABLE["y"], *rows, between=False)
    assert unnamed.verdict == "wrong"
    assert name == "mcp" or 'convention="grpreg"' in unnamed.notes[0]


def test_a_family_object_is_told_from_a_family_name():
    fit = read_r_fit(GLMNET / "object_gaussian.rds")
    fit.fit.attributes["class"].values[0] = "elnet"
    assert "family object" in judged(GLMNET / "object_gaussian.rds", fit).notes[0]


@pytest.mark.parametrize(("gamma", "passes"), [(3.0, True), (4.0, False)])
def test_ncvregs_exported_numbers_in_the_parts_of_its_object(gamma, passes, without_hints):
    """The fixtures hold no saved fit of ncvreg, so one is put together from its export."""
    data, beta, lambdas = (
        pd.read_csv(DATA / "exports" / f"{name}.csv").select_dtypes("number")
        for name in ("diabetes", "ncvreg_mcp", "ncvreg_mcp.lambda")
    )
    numbers = {"beta": beta.to_numpy().ravel("F"), "lambda": lambdas["x"].to_numpy()}
    numbers |= {"gamma": [gamma], "alpha": [1.0], "penalty.factor": np.ones(10), "n": [len(data)]}
    parts = {name: RObject("numbers", values) for name, values in numbers.items()}
    parts |= {"penalty": RObject("strings", ["MCP"]), "family": RObject("strings", ["gaussian"])}
    parts["beta"].attributes["dim"] = RObject("numbers", np.array(beta.shape))
    fit = RFit("ncvreg", RObject("list", list(parts.values()), list(parts)))
    assert pz.verify_model(fit, data.drop(columns="y"), data["y"]).ok == passes


@pytest.mark.parametrize("file", [GLMNET / "object_levels.rds", GRPREG / "binomial_levels.rds"])
def test_words_may_be_in_either_order_but_numbers_may_not(file):
    assert "'no' as the one that is modelled" in judged(file).notes[-1]
    assert pz.verify_model(file, X, TABLE["b"]).verdict == "wrong"
