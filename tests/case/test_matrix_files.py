import json

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from synth import InputError
from synth.case.matrix_files import read_reference
from tests.matlab import Object, save_v5, save_v73

MATRIX = np.array([[0.5, -1.25, 3], [4, 5e-3, 6]])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0.5,-1.25,3\n4,5e-3,6\n", "utf-8"),
        ("0.5,-1.25,3\r\n4,5e-3,6", "utf-8-sig"),
        ("0,5;-1,25;3\n4;5e-3;6\n", "utf-8"),
        ("0,5\t-1,25\t3\r\n4\t0,005\t6\r\n", "utf-16"),
        ("0.5\t-1.25\t3\n4\t0.005\t6\n", "utf-16-le"),
        ("Matrice é\n\nx1;x2;x3;\n0.5;-1.25;3;\n;;;\n4;0.005;6;\n", "cp1252"),
        ('"0,5","-1,25","3"\n"4","0,005","6"\n', "utf-8"),
        ("# saved by numpy\n  0.5  -1.25  3\n  4  0.005  6\n", "utf-8"),
    ],
)
def test_csv_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "A.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read_reference("A.csv", tmp_path), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3\n", "line 2"),
        ("1,2\n3,x\n", "line 2.*'x'"),
        ("1,,2\n3,4,5\n", "line 1"),
        ("0,5\n0,05\n", "line 2.*decimal commas"),
        ("#DIV/0!,2\n3,4\n", "line 1.*DIV"),
        ("n/a\n3\n", "line 1"),
        ("\n", "no numbers"),
    ],
)
def test_a_bad_csv_names_its_line(tmp_path, text, message):
    (tmp_path / "A.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_reference("A.csv", tmp_path)


def test_mat_and_npz(tmp_path):
    counts = np.array([[200, 100]], dtype=np.uint8)
    scipy.io.savemat(tmp_path / "p.mat", {"A": MATRIX, "S": scipy.sparse.csc_array(MATRIX), "N": counts})
    np.savez(tmp_path / "p.npz", A=MATRIX)
    for reference in ("p.mat:A", "p.mat:S", "p.npz:A", "p.npz"):
        np.testing.assert_array_equal(read_reference(reference, tmp_path), MATRIX)
    assert (2 * read_reference("p.mat:N", tmp_path)).tolist() == [[400, 200]]
    with pytest.raises(InputError, match=r"no variable 'a'. Did you mean 'A'"):
        read_reference("p.mat:a", tmp_path)


def test_v73_is_not_transposed(tmp_path, reference):
    pitfall = json.loads((reference / "pitfalls/mat_v73.json").read_text())
    with h5py.File(tmp_path / "p.mat", "w", userblock_size=512) as file:
        file["A"] = pitfall["what_libraries_give"]["plain_h5py"]
    assert read_reference("p.mat:A", tmp_path).tolist() == pitfall["right_answer"]["A"]


def test_files_that_matlab_wrote(reference):
    folder = reference / "matfiles"
    assert read_reference("building.mat:C", folder).sum() == 1
    np.testing.assert_array_equal(
        read_reference("pde.mat:A", folder), scipy.io.loadmat(folder / "pde.mat")["A"].toarray()
    )
    assert read_reference("v73_array.mat:a2x2", folder).tolist() == [[1, 3], [4, 2]]
    np.testing.assert_array_equal(read_reference("v73_sparse.mat:sparse_eye", folder), np.eye(20))
    assert read_reference("v73_sparse.mat:sparse_random", folder).tolist() == [
        [0, 6, 0],
        [8, 0, 1],
        [0, 0, 9],
    ]


def test_what_is_no_real_matrix_is_refused(tmp_path):
    np.savez(tmp_path / "p.npz", pickled=np.array([{}], dtype=object), complex=np.array([[1j]]))
    scipy.io.savemat(tmp_path / "p.mat", {"text": "abc", "huge": scipy.sparse.csc_array((10**5, 10**5))})
    (tmp_path / "broken.mat").write_bytes(b"not a mat file" * 20)
    for name in (
        "p.npz:pickled",
        "p.npz:complex",
        "p.mat:text",
        "p.mat:huge",
        "broken.mat:A",
        "absent.mat:A",
    ):
        with pytest.raises(InputError, match=name.split(":")[0]):
            read_reference(name, tmp_path)


def test_the_column_numbers_that_pandas_writes_are_no_row(tmp_path):
    for text in ("0,1\n1.0,0.5\n", ",0,1\n0,1.0,0.5\n"):
        (tmp_path / "C.csv").write_text(text)
        with pytest.raises(InputError, match=r"line 1.*header=False"):
            read_reference("C.csv", tmp_path)
    (tmp_path / "A.csv").write_text("0,1\n-4.5,-0.5\n")
    assert read_reference("A.csv", tmp_path).tolist() == [[0, 1], [-4.5, -0.5]]


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_fields_and_elements(save, tmp_path):
    plants = np.array([(MATRIX,), (2 * MATRIX,)], dtype=[("A", object)])
    save(tmp_path / "p.mat", {"sys": {"A": MATRIX, "inner": {"B": MATRIX[:, :1]}}, "plants": plants})
    for name, matrix in {"sys.A": MATRIX, "sys.inner.B": MATRIX[:, :1], "plants(2).A": 2 * MATRIX}.items():
        np.testing.assert_array_equal(read_reference(f"p.mat:{name}", tmp_path), matrix)
    for name, message in {
        "sys": "sys.A, sys.inner",
        "sys.a": "Did you mean 'sys.A'",
        "plants.A": r"as in plants\(1\)",
        "plants(3).A": "array of 2",
        "sys.A.B": "no part .B",
    }.items():
        with pytest.raises(InputError, match=message):
            read_reference(f"p.mat:{name}", tmp_path)


@pytest.mark.parametrize("save", [save_v5, save_v73])
def test_an_object_is_refused_and_its_neighbours_are_read(save, tmp_path):
    save(tmp_path / "p.mat", {"sys": Object("ss"), "other": Object("tf"), "A": MATRIX})
    np.testing.assert_array_equal(read_reference("p.mat:A", tmp_path), MATRIX)
    for name in ("sys", "sys.A", "other"):
        with pytest.raises(InputError, match=r"not numeric.*ssdata"):
            read_reference(f"p.mat:{name}", tmp_path)


def octave(name, kind, body="", **keys):
    return "".join(f"# {k}: {v}\n" for k, v in {"name": name, "type": kind, **keys}.items()) + body + "\n\n"


@pytest.mark.parametrize("file", ["p.mat", "p.txt"])
def test_octave_text(file, tmp_path):
    dense = octave("A", "matrix", " 0.5 -1.25 3\n 4 0.005 6\n", rows=2, columns=3)
    (tmp_path / file).write_text(
        "# Created by Octave 8.4.0\n"
        + dense
        + octave("title", "string", "rig 7\n", elements=1, length=5)
        + octave("z", "complex scalar", "(1,2)\n")
        + octave("sys", "scalar struct", " 1 1\n# length: 1\n" + octave("A", "scalar", "7\n"), ndims=2)
        + octave("I", "diagonal matrix", "1\n2\n", rows=2, columns=2)
        + octave("N", "int32 matrix", " 2 2\n 1\n 2\n 3\n 4\n", ndims=2)
        + octave("S", "sparse matrix", "2 1 5\n", nnz=1, rows=2, columns=2)
        + octave("r", "double_range", "# base, limit, increment\n0 0.3 0.1\n")
    )
    expected = {"A": MATRIX, "sys.A": [[7]], "I": [[1, 0], [0, 2]], "N": [[1, 3], [2, 4]]}
    for name, matrix in (expected | {"S": [[0, 0], [5, 0]], "r": [[0, 0.1, 0.2, 0.3]]}).items():
        np.testing.assert_allclose(read_reference(f"{file}:{name}", tmp_path), matrix)
    with pytest.raises(InputError, match="not a real matrix"):
        read_reference(f"{file}:z", tmp_path)
    (tmp_path / file).write_text(dense.replace(" 6", ""))
    with pytest.raises(InputError, match="'A' does not hold what its heading says"):
        read_reference(f"{file}:A", tmp_path)
