"""The parser of R's saved objects, against the rdata package and on damaged files."""

import lzma

import numpy as np
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.fits import FITS, TABLE, X

import penalized as pz
from penalized.files.r_fits import RFit, Unread, _recognised, as_matrix, read_r_fit
from penalized.files.rds import RObject, parse_rds

NET = lzma.decompress((FITS / "glmnet-5.0" / "net.rds").read_bytes())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["as_text", "as_bzip2", "as_plain", "lasso"])
def test_it_agrees_with_rdata(name):
    file = FITS / "lars-1.3" / f"{name}.rds"
    ours, theirs = read_r_fit(file), rdata.read_rds(file)
    assert ours.fit.names == list(theirs)
    assert np.array_equal(ours.vector("lambda"), np.asarray(theirs["lambda"]))
    assert np.array_equal(as_matrix(ours.part("beta")).values, np.asarray(theirs["beta"]))
    assert as_matrix(ours.part("beta")).columns == list(X)


def test_constants_that_are_written_out_are_read():
    call = read_r_fit(FITS / "glmnet-5.0" / "net.rds").arguments(
        ("alpha", "penalty.factor", "exclude", "y")
    )
    assert call["alpha"] == 0.5
    assert call["penalty.factor"].tolist() == [0, 2, 1, 1, 1, 1]
    assert call["exclude"].tolist() == [5, 6]
    assert isinstance(call["y"], Unread)


@pytest.mark.parametrize(
    ("function", "last"), [("sqrt", 4), ("rep", 1e12), (":", 1e12), (":", np.nan)]
)
def test_other_calls_and_huge_ranges_are_left_unread(function, last):
    numbers = [RObject("numbers", np.array([value])) for value in (1.0, last)]
    inner = RObject("call", [RObject("symbol", [function]), *numbers], ["", "", ""])
    fit = RObject("list", [RObject("call", [None, inner], ["", "alpha"])], ["call"])
    assert isinstance(RFit("glmnet", fit).arguments(["alpha"])["alpha"], Unread)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, len(NET) - 1), st.integers(0, 255), st.booleans())
def test_a_damaged_file_is_read_or_refused(place, byte, is_cut):
    damaged = NET[:place] if is_cut else NET[:place] + bytes([byte]) + NET[place + 1 :]
    try:
        assert isinstance(parse_rds(damaged), RObject | None)
    except pz.InputError:
        return
    assert not is_cut


def test_files_that_hold_no_fit(tmp_path):
    rdata.write_rds(tmp_path / "list.rds", {"coefficients": np.ones(3)})
    rdata.write_rda(tmp_path / "saved.rds", {"other": np.ones(3)})
    (tmp_path / "text.rds").write_text("A\n1\n2\n3\n")
    (tmp_path / "cut.rds").write_bytes(lzma.compress(NET)[:300])
    for name, message in [
        ("list", "a list of 'coefficients', not a glmnet"),
        ("saved", "a list of 'other', not a glmnet"),
        ("text", "not an .rds file that can be read"),
        ("cut", "not an .rds file that can be read"),
        ("absent", "cannot read"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            pz.verify_model(tmp_path / f"{name}.rds", X, TABLE["y"])


def test_a_workspace_of_two_fits_is_refused():
    fit = parse_rds(NET)
    with pytest.raises(pz.InputError, match="holds the fits 'a', 'b'"):
        _recognised(RObject("list", [fit, fit], ["a", "b"]))


@pytest.mark.parametrize(
    ("encoding", "mark", "text"),
    [("CP1252", 0, "\\351"), ("UTF-8", 4, "\\351"), ("CP1252", 8, "\\303\\251")],
)
def test_a_string_has_its_marked_encoding_or_else_the_writers(encoding, mark, text):
    header = ["A", 3, 262658, 197888, len(encoding), encoding]
    lines = [*header, 16, 1, 9 + (mark << 12), text.count("\\"), text]
    assert parse_rds("\n".join(map(str, lines)).encode()).values == ["é"]


def test_rep_with_its_arguments_in_another_order_is_not_misread():
    numbers = [RObject("numbers", np.array([value])) for value in (3.0, 2.0)]
    inner = RObject("call", [RObject("symbol", ["rep"]), *numbers], ["", "times", ""])
    fit = RObject("list", [RObject("call", [None, inner], ["", "exclude"])], ["call"])
    assert isinstance(RFit("glmnet", fit).arguments(["exclude"])["exclude"], Unread)
