"""A large text file, read in blocks, gives what it would give cell by cell."""

import re
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import penalized as pz
from penalized.files import columns, delimited, text
from penalized.files.dataset import Roles, read_dataset
from penalized.files.table import Dialect
from penalized_solvers import deadlines

VALUES = np.random.default_rng(0).standard_normal((6000, 6)) * 100
FRAME = pd.DataFrame(VALUES, columns=[*"abcde", "y"])
FORMS = {
    "plain": FRAME.to_csv(index=False),
    "with an index": FRAME.to_csv(),
    "quoted, with row names": FRAME.rename(index="r{}".format).to_csv(quoting=1),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "aligned": FRAME.to_string(index=False, float_format=lambda x: repr(float(x))),
    "windows": "\ufeff" + FRAME.to_csv(index=False, sep="\t", lineterminator="\r\n"),
    "double spaced": FRAME.to_csv(index=False, lineterminator="\r\r\n"),
    "titled": "A survey\n\n" + FRAME.to_csv(index=False) + "\nSource: made up\n",
    "joined": FRAME[:3000].to_csv(index=False) + FRAME[3000:].to_csv(index=False),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    """In several blocks, and never cell by cell."""
    monkeypatch.setattr(text, "_BLOCK_BYTES", 50_000)
    monkeypatch.delattr(text, "all_rows")

    def read(content, dialect=None, **roles):
        (tmp_path / "data").write_bytes(content.encode())
        return read_dataset(tmp_path / "data", Roles("y", **roles), dialect or Dialect())

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_digit_is_read(read, form):
    data = read(FORMS[form])
    assert np.array_equal(np.column_stack([data.X, data.y]), VALUES)


def test_a_wide_table(read):
    values = VALUES.reshape(18, 2000)
    data = read(pd.DataFrame(values, columns=[*range(900, 2899), "y"]).to_csv(index=False))
    assert np.array_equal(np.column_stack([data.X, data.y]), values)


def test_categories_keep_their_spelling_and_rows_their_numbers(read):
    codes, sites = np.resize(["01", "1", "1.0"], 6000), np.resize(["a, b", "c"], 6000)
    frame = FRAME.assign(code=codes, site=sites, b=FRAME["b"].mask(FRAME.index == 5000))
    X = read(frame.to_csv(index=False), categorical=["code"], drop_missing=True).X
    assert X["code"].tolist() == np.delete(codes, 5000).tolist()
    assert X["site"].tolist() == np.delete(sites, 5000).tolist()
    assert X.index[4999:5001].tolist() == [5001, 5003]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,oops,4,5,6", "'c' should hold numbers, but row 5001 has 'oops'"),
        ("1,2,0x10,4,5,6", "row 5001 has '0x10'"),
        ("1,2,3,4,5", "row 5001 has 5 cells, but most have 6"),
        ("1,2,NA,4,5,6", "missing values in column 'c', row 5001"),
        ("1,2,-999.0,4,5,6", "missing values in column 'c', row 5001"),
    ],
)
def test_a_fault_deep_in_the_file_is_placed(read, line, message):
    lines = FORMS["plain"].splitlines()
    lines[5000] = line
    with pytest.raises(pz.InputError, match=re.escape(message)):
        read("\n".join(lines), Dialect(na=frozenset(["na", "-999"])))


def test_memory_is_in_proportion_to_the_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 100_000)
    header, _, body = FORMS["plain"].partition("\n")
    (tmp_path / "data").write_text(f"{header}\n{body * 20}")
    tracemalloc.start()
    read_dataset(tmp_path / "data", Roles("y"), Dialect())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 20 * VALUES.nbytes


COLUMNS = {
    "fractions": lambda i, mark: f"{i * 7 % 23 - 9}{mark}{i % 97}",
    "whole": lambda i, mark: str(i % 13),
    "ambiguous": lambda i, mark: f"{i % 9 + 1}{mark}{i + 100}",
    "late fractions": lambda i, mark: f"{i}{mark}5" if i > 170 else str(i),
    "nearly empty": lambda i, mark: "3" if i == 120 else "",
    "words": lambda i, mark: ["north", '"south"', "None"][i % 3],
}
ODD_CELLS = (
    *("", "NA", "-", ".", "nan", "-Inf", "1e5", "+3", "1.", "1,234", "1.234", "1,5", "1 250", "5%"),
    *("1_2", "abc", "1e999", "0x10", "1-2", "007", " 7 ", '"8"', '"a,b"', ' "q,r"', '5"', '"open'),
    *('"two\nlines"', "\xa04", "\u200b6"),
)
ODD_LINES = "", "  ", "# a note", "Source: made up", "1", "Total,5,5", ",,", "y,c1,c2", "```"


@st.composite
def tables(draw):
    delimiter = draw(st.sampled_from(",;\t "))
    mark = "." if delimiter == "," else draw(st.sampled_from(".,"))
    kinds = draw(st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=3))
    rows = [[COLUMNS[kind](i, mark) for kind in kinds] for i in range(200)]
    place = st.integers(0, 199)
    for i, cell in draw(st.lists(st.tuples(place, st.sampled_from(ODD_CELLS)), max_size=2)):
        rows[i][i % len(kinds)] = cell
    lines = list(map(delimiter.join, [["y", "c1", "c2"][: len(kinds)], *rows]))
    for i, line in draw(st.lists(st.tuples(place, st.sampled_from(ODD_LINES)), max_size=2)):
        lines.insert(i, line.replace(",", delimiter))
    return "\n".join(lines)


def outcome(file, small):
    notes = []
    with mock.patch.object(delimited, "_SMALL", small):
        try:
            data = read_dataset(file, Roles("y", drop_missing=True), Dialect(note=notes.append))
        except pz.InputError as error:
            return str(error), notes
    return [None if part is None else part.to_dict() for part in data], notes


@settings(max_examples=80)
@given(content=tables())
def test_blocks_and_cells_agree(content, tmp_path_factory):
    file = tmp_path_factory.getbasetemp() / "either-way"
    file.write_bytes(content.encode())
    with (
        mock.patch.object(text, "_BLOCK_BYTES", 300),
        mock.patch.object(columns, "_CELLS_SAMPLED", 150),
    ):
        assert outcome(file, small=0) == outcome(file, small=np.inf)


@pytest.mark.parametrize(
    ("top", "bottom", "skip"),
    [("```csv\n", "```\n", 0), ("sep=,\n", "", 0), ("9,9,9,9,9,9\n" * 5000, "", 5000)],
    ids=["code fence", "declared delimiter", "skip over a whole block"],
)
def test_lines_that_are_passed_over_keep_the_rows_numbers(read, top, bottom, skip):
    data = read(top + FORMS["plain"] + bottom, Dialect(skip=skip))
    assert np.array_equal(np.column_stack([data.X, data.y]), VALUES)
    assert data.X.index[0] == top.count("\n") + 2


def test_reading_stops_at_the_time_limit(read):
    with deadlines.within(0), pytest.raises(deadlines.OutOfTime):
        read(FORMS["plain"])
