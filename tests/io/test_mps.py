import numpy as np
import pytest
from model_files import MPS, assert_is_sample
from numpy.testing import assert_array_equal

TRIANGLE = "    größe     e1        -2.5\n"


def one_variable(row="L", sides="", bounds=" LO b x -9\n UP b x 9", marker=""):
    return (
        f"ROWS\n N cost\n {row} r\nCOLUMNS\n{marker}\n x cost 1 r 1\n"
        f"RHS\n r 4\n{sides}\nBOUNDS\n{bounds}\nENDATA"
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"OBJSENSE\n    MAX": "OBJSENSE MAXIMIZE"},
        {"NAME blend": "NAME a model of a blend"},
        {"QUADOBJ": "QSECTION profit"},
        {"QUADOBJ": "QMATRIX", TRIANGLE: f"{TRIANGLE} e1 größe -2.5\n"},
        {
            "QCMATRIX disc\n    größe     größe     1": "QSECTION disc\n größe größe 2",
            "on[a-1]   1\n    on[a-1]   e1        1": "on[a-1] 2",
        },
        {"rhs ": "", "rng ": "", "bnd ": ""},
        {"    rhs": "RHS"},
        {"bnd       on[a-1]": "bnd on[a-1] 1"},
        {"bnd ": "", "BV       on[a-1]": "BV on[a-1] 1"},
        {"band      1\n": "band 3D0 $ a remark\n größe band -2\n"},
        {" G  disc": "LAZYCONS\n G  disc", "ENDATA": "SOS\nENDATA"},
        {
            "ROWS\n": "OBJNAME\n profit\nROWS\n N other\n",
            "band      1": "band 1 other 8",
        },
        {" G  band": "LAZYCONS 1\n G  band", " G  disc": "LAZYCONS 3\n G  disc"},
        {"    größe     band": "              band"},
        {
            "    e1        band      -1             disc      1\n": "",
            "'INTEND'\n": f"'INTEND'\n{'':14}band      -1             disc      1\n",
        },
        {TRIANGLE: TRIANGLE.replace("größe", "     ")},
    ],
    ids=range(16),
)
def test_other_spellings(load, changes):
    text = MPS
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    assert_is_sample(load(text), "mps")


def test_names_of_the_fixed_form_may_hold_spaces(load):
    text = MPS.replace("größe", "gr ße").replace("disc", "d sc").replace("rhs", "r s")
    text = text.replace("QCMATRIX d", "QCMATRIX   d")
    problem = load(text)
    assert problem.variable_names[0] == "gr ße"
    assert problem.constraints[1].names == ["d sc"]
    X = np.random.default_rng(0).normal(size=(50, 3))
    assert_array_equal(problem(X), load(MPS)(X))
    assert_array_equal(problem.violation(X), load(MPS).violation(X))
    with pytest.raises(ValueError, match="line 26: expected the fields of fixed MPS"):
        load(text.replace("9", "9.00000000000001"))


@pytest.mark.parametrize(
    ("row", "span", "limits"),
    [("L", -3, (1, 4)), ("G", -3, (4, 7)), ("E", 3, (4, 7)), ("E", -3, (1, 4))],
)
def test_ranges(load, row, span, limits):
    rows = load(one_variable(row, f"RANGES\n r {span}")).constraints[0]
    assert (*rows.lb, *rows.ub) == limits


@pytest.mark.parametrize(
    ("bounds", "expected", "is_integer"),
    [
        (" FR b x", (-50, 4), False),
        (" MI b x", (-50, 4), False),
        (" LO b x -1e30\n UP b x -2", (-50, -2), False),
        (" UP b x -2\n LO b x -3", (-3, -2), False),
        (" UP b x 0", (0, 0), False),
        (" FX b x -1.5", (-1.5, -1.5), False),
        (" LI b x 2", (2, 4), True),
        (" UI b x 2.5", (0, 2), True),
    ],
)
def test_bounds(load, bounds, expected, is_integer):
    problem = load(one_variable(bounds=bounds), default_bounds=(-50, 50))
    assert tuple(problem.bounds[0]) == expected
    assert (problem.integrality is not None) == is_integer


def test_defaults_on_which_solvers_disagree_come_with_a_warning(load):
    marker = " m 'MARKER' 'INTORG'"
    with pytest.warns(UserWarning, match="Line 6: .*integer variable x.*0 to 1"):
        assert load(one_variable(bounds="", marker=marker)).bounds[0, 1] == 1
    assert load(one_variable(bounds=" LO b x 0", marker=marker)).bounds[0, 1] == 4
    with pytest.warns(UserWarning, match="Line 11: .*minus infinity"):
        problem = load(one_variable(bounds=" UP b x -2"), default_bounds=(-7, 7))
    assert tuple(problem.bounds[0]) == (-7, -2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            " L  cap",
            " N  spare\n L  cap",
            "Line 7: spare is not the first row of type N",
        ),
        (
            TRIANGLE,
            " größe e1 -1\n e1 größe -1.5\n",
            "Line 28: QUADOBJ should list one",
        ),
        ("1\n    on[a-1]   e1        1", "2", "Line 31: QCMATRIX should list both"),
    ],
    ids=range(3),
)
def test_other_doubts(load, old, new, message):
    with pytest.warns(UserWarning, match=message):
        assert_is_sample(load(MPS.replace(old, new)), "mps")


MISTAKES = [
    ("ENDATA", "SOS\n S1 set\nENDATA", "line 36: .*support SOS"),
    ("'INTORG'", "'SOSORG'", "line 13: .*support SOS"),
    ("ENDATA", "INDICATORS\n IF cap e1 1\nENDATA", "line 36: .*indicator"),
    ("ENDATA", "CSECTION k 0 QUAD\n e1\nENDATA", "line 35: .*cone"),
    (" UP bnd       e1", " SC bnd       e1", "line 26: .*semicontinuous"),
    ("N  profit", "N  profit 2 1 0 0", "line 6: .*several objectives"),
    ("QCMATRIX disc", "QMATRIX", "line 31: .*second quadratic section.* line 28"),
    ("rhs       band", "two       band", "line 20: RHS has a second vector"),
    ("band      -2", "cap       -2", "line 20: row cap has another value"),
    ("G  disc", "G  cap", "line 9: two rows are named cap"),
    ("band      1", "bend      1", "line 12: expected a row that ROWS names"),
    ("bnd       e1", "bnd       e2", "line 26: expected a column that COLUMNS names"),
    ("e1        9", "e1", "line 26: expected a number"),
    ("-1.5", "nan", "line 14: expected a number"),
    ("-1.5", "1_5", "line 14: expected a number"),
    ("    MAX", "    MOST", "line 4: expected MIN or MAX"),
    ("ROWS", "OBJNAME cap\nROWS", "no row of type N has the name cap"),
    ("RANGES", "RANGE", "line 21: expected a section of MPS"),
    ("größe     2.5", "größe     -4", "line 25: no value lies between the bounds"),
    ("ENDATA", "ENDATA\nQUADOBJ", "line 36: QUADOBJ follows ENDATA"),
    ("ENDATA", "ENDATA\nNAME blend\n qmatrix", "line 37: qmatrix follows ENDATA"),
    ("    größe     profit", "              profit", "line 11: expected a column"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_refusals(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(MPS.replace(old, new))


def test_the_sense_in_the_comment_of_pulp(load):
    with pytest.warns(UserWarning, match="Line 1: only PuLP's comment"):
        problem = load(f"*SENSE:Maximize\n{one_variable()}")
    assert (problem.sense, problem([3])) == ("maximize", -3)
    for start in "*SENSE:Minimize", "*SENSE:Maximize\nOBJSENSE\n MIN":
        assert load(f"{start}\n{one_variable()}")([3]) == 3


@pytest.mark.parametrize("name", ["größe", "gr ße"], ids=["free", "fixed"])
def test_text_after_the_end_is_ignored_with_one_warning(load, name):
    text = MPS.replace("größe", name) + "PRIORITIES\n e1 2\nBOUNDS\n UP bnd e1 1\n"
    with pytest.warns(UserWarning, match="Line 36: the text after ENDATA") as caught:
        problem = load(text)
    assert len(caught) == 1
    assert_array_equal(problem.bounds, load(MPS).bounds)
