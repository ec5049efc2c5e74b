"""Data files as people save them give the values that were typed, or a message with the cause."""

import gzip

import openpyxl
import pandas as pd
import pytest

import penalized as pz
from penalized.files.dataset import Roles, read_dataset
from penalized.files.table import Dialect

CLEAN = (
    "größe,income,site,y\n1.5,1250.5,north,3\n-2.25,23000,south,4\n0.5,980,north,5\n4,7,east,6\n"
)
COLUMNS = {
    "größe": [1.5, -2.25, 0.5, 4],
    "income": [1250.5, 23000, 980, 7],
    "site": ["north", "south", "north", "east"],
}
LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def numbered(header, mark=",", start=1):
    rows = [f'"{i}",{line}' for i, line in enumerate(LINES[1:], start)]
    return "\n".join([header + LINES[0], *rows]).replace(",", mark)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "whitespace": CLEAN.replace(",", "   "),
    "whitespace with decimal commas": GERMAN.replace(";", " "),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "declared delimiter": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1250.5", '"1,250.5"').replace("23000", '"23,000"'),
    "german thousands": GERMAN.replace("1250", "1.250").replace("23000", "23.000"),
    "french thousands": GERMAN.replace("1250", "1\xa0250").replace("23000", "23 000"),
    "currency and percent": CLEAN.replace("980", "$980").replace("\n0.5", "\n50%"),
    "typographic minus": CLEAN.replace("-", "−"),
    "title": "Survey of 2024, final\n\n" + CLEAN,
    "padded title": "Survey,,,\n,,,\n" + CLEAN,
    "title over whitespace": "The survey\n" + CLEAN.replace(",", " "),
    "comments": "# one, two, three, four\n" + CLEAN + "# the end\n",
    "numpy header": "# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("y\n", "y\nm,EUR,,kg\n"),
    "footnote": CLEAN + "\nSource: a survey\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "margins": "\n".join(f",{line}," for line in LINES),
    "padded cells": CLEAN.replace(",", " , "),
    "response in capitals": CLEAN.replace(",y", ", Y "),
    "R's write.csv": numbered('"",'),
    "R's write.table": numbered("", " "),
    "pandas, written twice": numbered("Unnamed: 0,", start=0),
    "R, written twice": numbered("X,"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, dialect=None, **roles):
        file = tmp_path / "data"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        dialect = Dialect(**(dialect or {}), note=read.notes.append)
        return read_dataset(file, Roles(**{"response": "y", **roles}), dialect)

    read.notes = []
    return read


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_however_it_is_saved(read, form):
    data = read(SAME[form])
    assert data.X.to_dict("list") == COLUMNS
    assert data.y.tolist() == [3, 4, 5, 6]
    assert list(data.X["site"].cat.categories) == ["east", "north", "south"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("980", "unknown"), "'income' should hold numbers, but row 4 has 'unknown'"),
        (CLEAN.replace("1.5", "#DIV/0!"), "row 2 has '#DIV/0!'"),
        (CLEAN.replace("1.5", "#N/A"), "missing values in column 'größe', row 2"),
        (CLEAN.replace("980", "9_80"), "row 4 has '9_80'"),
        (CLEAN.replace("980", '"9,5"'), "row 4 has '9,5'"),
        (CLEAN.replace("980", ""), "column 'income', row 4. Use --drop-missing"),
        (CLEAN.replace("south", "NA"), "missing values in column 'site', row 3"),
        (CLEAN.replace("south", "North"), "'North' in row 3, and 'north' elsewhere"),
        (CLEAN.replace(",980", ""), "row 4 has 3 cells, but most have 4"),
        (CLEAN.replace("23000", "23,000"), "row 3 has 5 cells"),
        (CLEAN.replace("income", "größe"), "more than one column is named 'größe'"),
        (CLEAN.replace("income", ""), "column 2 has values but no name"),
        (CLEAN.replace("south", '"south'), "row 3 opens a quote"),
        (CLEAN.replace(",y", ",yy"), "no column named 'y'. Did you mean 'yy'"),
        (CLEAN + "Total,25237.5,,18\n", "row 6 is a summary"),
        ('x,y\n"1,234",1\n"2,500",2\n', "row 2, '1,234' could be 1234 or 1.234: give --decimal"),
        ("x;y\n1.234;1\n2.500;2\n", "'1.234' could be 1.234 or 1234"),
        ("id,y\nann,1\nbob,2\ncy,3\n", "'id' has different text in every row"),
        ("day,y\n2024-01-02,1\n2024-01-02,2\n", "holds dates"),
        ("mass,y\n5 kg,1\n6 kg,2\n5 kg,2\n", "numbers with a unit"),
        ("x,y\n,1\n,2\n", "'x' has no values"),
        ("y\nabout 3\n4\n5\n", "row 2 has 'about 3'"),
        ('y\n3\n""\n5\n', "missing values in column 'y', row 3"),
        ("x,y\n", "no rows of data"),
        ("", "it is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a CSV"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1\0 cut short", "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(pz.InputError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("x;y\n1.234;1\n2.500;2\n", {"decimal": ","}).X["x"].tolist() == [1234, 2500]
    assert read("x;y\n1.234;1\n2.500;2\n", {"decimal": "."}).X["x"].tolist() == [1.234, 2.5]
    assert list(read("wzrost ł,y\n1,2\n".encode("cp1250"), {"encoding": "cp1250"}).X) == [
        "wzrost ł"
    ]
    assert list(read("a b\nx y\n1 2\n3 4\n", {"skip": 1}).X) == ["x"]
    dose = read("dose,y\n10,1\n2,2\n10+,3\n", categorical=["dose"]).X["dose"]
    assert list(dose.cat.categories) == ["2", "10", "10+"]


def test_guesses_and_omissions_are_noted(read):
    data = read(("Title\n" + CLEAN.replace("980", "NA")).encode("cp1252"), drop_missing=True)
    assert data.y.to_dict() == {3: 3, 4: 4, 6: 6}
    for note, words in zip(read.notes, ["cp1252", "row 1", "1 of 4 rows"], strict=True):
        assert words in note


def test_an_unnamed_first_column_is_never_dropped_in_silence(read):
    assert list(read("x,y\n59,1,2\n48,3,4\n").X) == ["x"]
    assert "('59', '48') as row names" in read.notes[0]
    with pytest.raises(pz.InputError, match="column 1 has values but no name"):
        read("x,y\n5.9,1,2\n4.8,3,4\n")


def test_a_cyrillic_code_page(read):
    text = "возраст пациента,давление крови,y\n1,2,3\n"
    assert list(read(text.encode("cp1251")).X) == ["возраст пациента", "давление крови"]


def test_columns_that_are_not_used_are_not_judged(read):
    content = "id,day,x,y\nann,2024-01-02,1,2\nbob,,3,4\ncy,?!,5,6\n"
    assert (
        list(read(content, drop=["ID,day"]).X) == list(read(content, predictors=["x"]).X) == ["x"]
    )


def test_tables_without_a_header_or_a_second_column(read):
    assert read("1 2\n3 4\n", response="V2").X["V1"].tolist() == [1, 3]
    assert read("0,1,2\n5,6,7\n", response="2").y.tolist() == [7]
    assert read("y,2001,2002\n1,2,3\n4,5,6\n").X.to_dict("list") == {"2001": [2, 5], "2002": [3, 6]}
    series = read("Flow of the river\n\nmean flow\n1,5\n2,25\n", response=None)
    assert (series.X, series.y.name, series.y.tolist()) == (None, "mean flow", [1.5, 2.25])


def test_truth_values_and_a_category_named_none(read):
    X = read("ok,cover,y\nTRUE,None,1\nFALSE,full,2\nTRUE,None,3\n").X
    assert X.to_dict("list") == {"ok": [1, 0, 1], "cover": ["None", "full", "None"]}


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Survey")
    rows = zip(*COLUMNS.values(), [3, 4, 5, "6"], strict=True)
    for row in [["A title"], [], [None, *COLUMNS, "y"], *([None, *row] for row in rows)]:
        sheet.append(row)
    book.save(tmp_path / "one.xlsx")
    data = read((tmp_path / "one.xlsx").read_bytes())
    assert (data.X.to_dict("list"), data.y.to_dict()) == (COLUMNS, {4: 3, 5: 4, 6: 5, 7: 6})
    book.copy_worksheet(sheet)["E4"] = 30
    book.save(tmp_path / "two.xlsx")
    two = (tmp_path / "two.xlsx").read_bytes()
    with pytest.raises(pz.InputError, match="'Survey', 'Survey Copy' all hold data"):
        read(two)
    assert read(two, {"sheet": "survey copy"}).y.tolist() == [30, 4, 5, 6]


def test_parquet_keeps_its_categories_and_drops_its_index(read):
    frame = pd.DataFrame({**COLUMNS, "y": [3, 4, 5, 6]}, index=list("abcd"))
    frame["site"] = pd.Categorical(frame["site"], ["south", "north", "east"])
    X = read(frame.to_parquet()).X
    assert X.to_dict("list") == COLUMNS
    assert list(X["site"].cat.categories) == ["south", "north", "east"]


SURVEY = 'ticks,spend,y\n"1,3",800,"8,100"\n2,"1,250","9,450"\n"2,4",700,"7,050"\n'


@pytest.mark.parametrize(
    "roles", [{"drop": ["ticks"]}, {"predictors": ["spend"]}, {"categorical": ["ticks"]}]
)
def test_only_columns_read_as_numbers_show_the_decimal_mark(read, roles):
    with pytest.raises(pz.InputError, match="give --decimal"):
        read(SURVEY, **roles)
    assert read(SURVEY, {"decimal": "."}, **roles).y.tolist() == [8100, 9450, 7050]
    german = "version;x;y\n1.2;1.250;0,5\n1.3;2.000;1\n"
    assert read(german, drop=["version"]).X["x"].tolist() == [1250, 2000]


def test_a_decimal_comma_borrowed_from_another_column_is_noted(read):
    assert read(SURVEY).y.tolist() == [8.1, 9.45, 7.05]
    assert "'8,100' in column 'y' with a decimal comma, as in column 'ticks'" in read.notes[0]


def labelled(labels):
    return "label,y\n" + "".join(f'"{label}",{i}\n' for i, label in enumerate(labels))


@pytest.mark.parametrize(
    "form",
    [
        *("%b %d, %Y", "%d %B %Y", "%A, %d %B %Y", "%d%b%Y", "%d-%b", "%b-%y", "%B %Y", "%I:%M %p"),
        *(
            "%a %b %d %H:%M:%S UTC %Y",
            "%d. März %Y",
            "%d de enero de %Y",
            "%Y年%m月%d日",
            "%B %dth",
        ),
    ],
)
def test_dates_however_they_are_written(read, form):
    days = pd.date_range("2020-01-05 09:30", periods=3, freq="961h").strftime(form)
    with pytest.raises(pz.InputError, match="'label' holds dates or times"):
        read(labelled([*days, *days]))


@pytest.mark.parametrize(
    ("labels", "doubt"),
    [
        ([f"P{i % 39}z" for i in range(40)], "like an identifier"),
        ([f"P{i // 2}z" for i in range(40)], "like an identifier"),
        (["2020Q1", "2020Q2"] * 3, "holds dates"),
        (["Jan 5, 2020", "Jan 6, 2020", "soon"] * 3, "holds dates"),
        (["Jan", "Feb", "May"] * 3, None),
        (["MARCH5", "SEPT7"] * 3, None),
        (["set 1", "set 2"] * 3, None),
        ([f"site {i % 12}" for i in range(60)], None),
    ],
)
def test_doubtful_categories_are_noted_unless_they_were_asked_for(read, labels, doubt):
    assert read(labelled(labels), categorical=["label"]).X["label"].tolist() == labels
    assert read.notes == []
    assert read(labelled(labels)).X["label"].tolist() == labels
    assert [doubt in note and "'label'" in note for note in read.notes] == [True] * bool(doubt)


@pytest.mark.parametrize("place", [0, 39, 45, 60])
def test_a_header_of_numbers_with_one_word(read, place):
    names = list(map(str, range(900, 960)))
    header = ",".join([*names[:place], "y", *names[place:]])
    data = read("\n".join([header, *(",".join([value] * 61) for value in ("1.5", "2.5"))]))
    assert (list(data.X), data.y.tolist()) == (names, [1.5, 2.5])


def test_the_header_can_be_declared(read):
    years = "A title\n2001,2002,2003\n1,2,3\n"
    with pytest.raises(pz.InputError, match="If row 2 holds the names, give --header"):
        read(years, response="2003")
    assert read(years, {"header": True}, response="2003").y.tolist() == [3]
    assert read(CLEAN, {"header": True}).X.to_dict("list") == COLUMNS
    assert read("0,1,2\n5,6,7\n", {"header": False}, response="V3").y.tolist() == [2, 7]


def test_the_words_for_missing_can_be_declared(read):
    regions = "region,y\nNA,1\nEU,2\nNA,3\n,4\n"
    with pytest.raises(pz.InputError, match="If 'NA' is a category of 'region', keep it with --na"):
        read(regions)
    data = read(regions, {"na": frozenset([""])}, drop_missing=True)
    assert data.X["region"].tolist() == ["NA", "EU", "NA"]
    coded = "n.d.,a,1\n-999.0,a,2\n5,-999,3\n6,a,4\n7,b,5\n"
    data = read(coded, {"na": frozenset(["n.d.", "-999"])}, response="V3", drop_missing=True)
    assert data.X.to_dict("list") == {"V1": [6, 7], "V2": ["a", "b"]}
