import bz2
import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from qhdopt.datasets import make_box_qp
from qhdopt.io import load_problem

Q, B = np.array([[-4, 2.25], [2.25, 3]]), np.array([1.5, -20])
TEXT = "2\n1.5 -20\n-4 2.25\n2.25 3\n"
CSR = sparse.csr_array(Q)


def npy(*arrays):
    file = io.BytesIO()
    for array in arrays:
        np.save(file, array)
    return file.getvalue()


def npz(**arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


def lying_header():
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("Q.npy", content)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        f"Problème n° 7\n{TEXT}".encode("cp1252"),
        TEXT.replace("\n", "\r\n\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\t"),
        TEXT.replace(" ", ",").replace("\n", ",,\n"),
        TEXT.replace(" ", ";"),
        TEXT.replace(" ", ";").replace(".", ","),
        TEXT.replace(" ", "\t").replace(".", ","),
        TEXT.replace("\n", " "),
        "2\n1.5,-20\n-4,2.25;2.25,3",
        TEXT.replace(" ", "\n"),
        TEXT.replace("-", "\N{MINUS SIGN}"),
        '"2"\n"1.5","-2D1"\n"-4","2.25"\n"2.25","+3."',
        gzip.compress(TEXT.encode(), mtime=0),
        "2 1.5\n-20 -4 2.25\n2.25 3",
        f"NAME two\n{TEXT}",
        f"Maximize\nsubject to the unit box\n{TEXT}End",
        "spar002, 2 variables\n# 1;2,5\n2 # n\nc:\n1.5 -20\n% Q, 2 x 2\n-4 2.25 2.25 3",
    ],
)
def test_boxqp_text_is_negated_however_it_was_saved(load, content):
    problem = load(content)
    assert_array_equal(problem.Q, -Q)
    assert_array_equal(problem.b, -B)
    assert (problem.name, problem.sense) == ("sample", "maximize")


def test_boxqp_text_that_begins_like_an_edge_list(load):
    assert_array_equal(load("2 1\n1 2 3\n3 4").Q, [[-2, -3], [-3, -4]])


@pytest.mark.parametrize(
    "content",
    [
        npy(Q, B),
        npy(Q, B, np.empty((0, 2)), np.empty(0)),
        npz(Q=Q, b=B),
        npz(Q_data=CSR.data, Q_indices=CSR.indices, Q_indptr=CSR.indptr, b=B),
        npz(Q_data=Q.ravel(), Q_row=[0, 0, 1, 1], Q_col=[0, 1, 0, 1], b=B),
        npz(
            data=CSR.data,
            indices=CSR.indices,
            indptr=CSR.indptr,
            shape=(2, 2),
            format=b"csr",
            b=B,
        ),
    ],
    ids=["npy", "paper", "npz", "csr", "coo", "save_npz"],
)
def test_arrays(load, content):
    problem = load(content)
    assert_array_equal(sparse.csr_array(problem.Q).toarray(), Q)
    assert_array_equal(problem.b, B)


@pytest.mark.parametrize(
    "content",
    [
        npy(Q, B, [[1, 2]], [2]),
        npz(Q=Q, b=B, Q_c=[1, 2], b_c=2),
        gzip.compress(npy(Q, B, [[1, 2]], [[2]]), mtime=0),
    ],
    ids=["npy", "npz", "gzip"],
)
def test_arrays_with_equalities(load, content):
    problem = load(content)
    assert_array_equal(problem.violation([[0, 0], [1, 0.5], [1, 1]]), [2, 0, 1])
    assert problem.sense == "minimize"


def test_a_title_that_says_minimise_gets_a_warning(load):
    with pytest.warns(UserWarning, match="read as a maximisation"):
        load(f"Minimize\n{TEXT}")


def test_bounds_and_offset(load):
    problem = load(npz(Q=Q, b=B, bounds=[(0, 1), (-2, 2)], offset=7))
    assert problem(problem.bounds[:, 0]) == 6 + 40 + 7


MISTAKES = [
    ("", "the file is empty"),
    ("A title", "no line of numbers"),
    (TEXT.replace("-4", "\0"), "line 3: it is not text"),
    (TEXT.replace("-4", "-4x"), "line 3: expected a number, found '-4x'"),
    (TEXT.replace("-4", "nan"), "line 3: expected a number"),
    (TEXT.replace("-4", "#DIV/0!"), "line 3: expected a number"),
    (TEXT.replace("-4", "1e999"), "line 3: a number is too large"),
    (TEXT.replace(" ", "\n").replace("-4", "four"), "line 4: expected a number"),
    (TEXT.replace("-4 ", ""), "line 3: expected 2 numbers, found 1"),
    (TEXT[:-7], "line 3: the numbers end too soon"),
    (TEXT + "1 1\n", "line 5: expected the end.*constraints"),
    (TEXT + "x+y<z\n", "line 5: expected a number"),
    ("1\n1,234\n-2,500\n", "line 2: the comma in 1,234"),
    ("1000000000\n1 2", "line 1: expected the number of variables"),
    ("2.5\n1 2", "a whole number"),
    (bz2.compress(TEXT.encode()), "unpack"),
    (gzip.compress(TEXT.encode(), mtime=0)[:-9], "gzip file is cut short"),
    (pickle.dumps(Q), "pickles are never loaded"),
    (npy(Q), "Q and then b"),
    (npy(Q, B, np.ones((1, 3)), np.ones(1)), "constraint arrays"),
    (npy(Q, B, Q, B, Q), "may be other constraints"),
    (npz(Q=Q, b=B, Q_c=Q), "must have shapes"),
    (npz(Q=Q, b=B, Q_c=Q, b_c=B * np.nan), "b_c must be finite"),
    (npy(Q, B)[:-3], "cut short"),
    (npy(Q, B) + b"junk", "not a NumPy array"),
    (lying_header(), "cut short"),
    (zipped(lying_header()), "cut short"),
    (npz(Q=Q, b=B)[:-30], "damaged"),
    (npz(Q=CSR, b=B), "pickled.*Q_indptr"),
    (npz(Q=Q, c=B), "holds Q, c"),
    (npz(Q=Q, b=B, A_eq=Q), "A_eq, which may be constraints"),
    (npz(Q=Q, b=B, offset=B), "one number"),
    (npz(Q_data=[1], Q_indices=[9], Q_indptr=[0, 1, 1], b=B), "must be < 2"),
    (npz(Q_data=[1], Q_row=[0.5], Q_col=[0], b=B), "must be integers"),
    (npz(Q_data=[1], Q_shape=[10**12] * 2, b=B), "b has 2 entries"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_mistakes(load, content, message):
    with pytest.raises(ValueError, match=f"sample.dat: .*{message}"):
        load(content)


def test_random_qps_have_the_papers_distribution():
    problem = make_box_qp(3000, random_state=0)
    assert problem.Q.nnz == 5 * 3000 - 6
    for values, low, high in [
        (problem.Q.diagonal(), -1, 1),
        (problem.Q.diagonal(2), -0.5, 0.5),
        (problem.b, 0, 1),
    ]:
        assert [values.min(), values.max()] == pytest.approx([low, high], abs=0.01)
    assert make_box_qp(1).Q.shape == (1, 1)


def test_a_model_in_place_of_its_file():
    with pytest.raises(TypeError, match=r"got a dict\. Save the model first"):
        load_problem({})
