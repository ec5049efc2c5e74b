"""A file in another format is read, or refused under its right name."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import io as scipy_io
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

import penalized as pz
from penalized import limits
from penalized.files.dataset import Roles, read_dataset
from penalized.files.table import Dialect

MATRIX = np.array([[3, 1.5, 0, -2], [4, 0, 0.25, 7], [5, 2, 0, 1e-3]])
FRAME = pd.DataFrame(MATRIX, columns=["V1", "V2", "V3", "V4"])
CSV = FRAME.to_csv(index=False).encode()


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(stream):
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


def database():
    connection = sqlite3.connect(":memory:")
    FRAME.to_sql("data", connection)
    content = connection.serialize()
    connection.close()
    return content


def libsvm(**options):
    return written(lambda f: dump_svmlight_file(MATRIX[:, 1:], MATRIX[:, 0], f, **options))


READ = {
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zstandard": pa.compress(CSV, "zstd", asbytes=True),
    "zip": zipped({"a.csv": CSV}),
    "zip from a Mac": zipped({"d/": "", "d/a.csv": CSV, "__MACOSX/d/._a.csv": "x"}),
    "zipped workbook": zipped({"a.xlsx": written(lambda f: FRAME.to_excel(f, index=False))}),
    "feather": written(FRAME.to_feather),
    "npy": written(lambda f: np.save(f, MATRIX)),
    "npy by columns": written(lambda f: np.save(f, np.asfortranarray(MATRIX).astype(">f8"))),
    "npy of records": written(lambda f: np.save(f, FRAME.to_records(index=False))),
    "npz": written(lambda f: np.savez(f, MATRIX)),
    "sparse npz": written(lambda f: sparse.save_npz(f, sparse.csr_array(MATRIX))),
    "matrix market": written(lambda f: scipy_io.mmwrite(f, sparse.coo_array(MATRIX))),
    "dense matrix market": gzip.compress(written(lambda f: scipy_io.mmwrite(f, MATRIX))),
    "libsvm": libsvm(zero_based=False),
    "libsvm from 0": libsvm(comment="made up"),
    "arff": b"% about\n@relation r\n@attribute a numeric\n@data\n" + CSV.partition(b"\n")[2],
}
REFUSED = [
    ("MATLAB", written(lambda f: scipy_io.savemat(f, {"X": MATRIX}))),
    ("Stata", written(FRAME.to_stata)),
    ("Stata", written(lambda f: FRAME.to_stata(f, version=118))),
    ("pickle", pickle.dumps(FRAME)),
    ("SQLite", database()),
    ("HDF5", b"\x89HDF\r\n\x1a\n\0"),
    ("SPSS", b"$FL2@(#) SPSS DATA FILE"),
    (r"R \.rds", gzip.compress(b"X\n\0\0\0\x03\0\x04")),
    ("RData", gzip.compress(b"RDX3\nX\n\0\0\0\x03")),
    ("PDF", b"%PDF-1.7\n1 0 obj\n"),
    ("JSON", FRAME.to_json().encode()),
    ("JSON", FRAME.to_json(orient="records", lines=True).encode()),
    ("JSON", b"[[1, 2],\n [3, 4]]"),
    ("JSON", b"[1, 2, 3]\n"),
    ("HTML", FRAME.to_html().encode()),
    ("XML", b'<?xml version="1.0"?><data/>'),
    ("MPS", b"NAME  TEST\nROWS\n N  COST\n"),
    ("OpenDocument", zipped({"mimetype": "", "content.xml": ""})),
    ("Word", zipped({"[Content_Types].xml": "", "word/document.xml": ""})),
    ("'a.csv', 'b.csv': unzip it", zipped({"a.csv": CSV, "b.csv": CSV})),
    ("tar archive", written(tarred)),
    ("npz of the arrays 'X', 'y'", written(lambda f: np.savez(f, X=MATRIX, y=MATRIX[0]))),
    (
        r"npy file of float64 values in the shape \(2, 2, 2\)",
        written(lambda f: np.save(f, np.ones((2, 2, 2)))),
    ),
    ("complex128", written(lambda f: np.save(f, MATRIX * 1j))),
    (r"not a valid \.npy", written(lambda f: np.save(f, MATRIX.astype(object)))),
    (r"not a valid \.npy", READ["npy"][:-8]),
    ("not a valid Matrix Market", READ["matrix market"][:70]),
    ("damaged bzip2", READ["bzip2"][:-9]),
    ("damaged Feather", READ["feather"][:-20]),
    ("ARFF", b"@relation r\n@attribute a numeric\n@data\n{0 1}\n"),
    ("Git LFS", b"version https://git-lfs.github.com/spec/v1\nsize 5\n"),
]


@pytest.fixture
def read(tmp_path):
    def read(content, response="V1", **roles):
        (tmp_path / "data.csv").write_bytes(content)
        return read_dataset(tmp_path / "data.csv", Roles(response, **roles), Dialect())

    return read


@pytest.mark.parametrize("form", READ)
def test_the_same_matrix_in_any_format(read, form):
    data = read(READ[form])
    assert np.column_stack([data.y, data.X]).tolist() == MATRIX.tolist()


@pytest.mark.parametrize(("name", "content"), REFUSED, ids=[name for name, _ in REFUSED])
def test_what_is_not_read_is_named(read, name, content):
    with pytest.raises(pz.InputError, match=rf"data\.csv: it is .*{name}"):
        read(content)


def test_text_that_only_resembles_another_format(read):
    assert read(b"1 10:30 11:45\n2 9:15 12:00\n", drop=["V2,V3"]).y.tolist() == [1, 2]
    assert read(b"[mg/l],y\n1,2\n", "y").X.to_dict("list") == {"[mg/l]": [1]}
    assert read(b"PAR1,ORC,y\n1,2,3\n", "y").X.shape == (1, 2)


def test_what_would_not_fit_in_memory_is_refused(read, monkeypatch):
    huge = b"%%MatrixMarket matrix coordinate real general\n9000000 9000000 1\n1 1 2\n"
    with pytest.raises(pz.InputError, match="as a dense table, would take about"):
        read(huge)
    monkeypatch.setattr(limits, "memory", lambda: 1e5)
    with pytest.raises(pz.InputError, match="its content would take"):
        read(gzip.compress(b"1,2\n" * 100_000))
    labels = "".join(f"{i},id{i // 2}\n" for i in range(400))
    with pytest.raises(pz.InputError, match="the 200 categories of column 'V2'"):
        read(labels.encode())
