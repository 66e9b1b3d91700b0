import pytest
from model_files import LP, assert_is_sample
from numpy.testing import assert_array_equal


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(("Subject To", word) for word in ("st", "S.T.", "such  that", "subject to:")),
        ("Subject To\n", "st "),
        ("Maximize\n profit:", "MAX"),
        ("Generals\n", "semi\nsos\ngen "),
        (" disc:", "Lazy Constraints\n disc :"),
        (" disc:", "Lazy Constraints 1\nLazy Constraints 3 \\ a level\n disc:"),
        ("<= 7\n", "=< 7 "),
        ("<= 7", "+ 1 <\n 8"),
        ("2 e1\n", "2e0e1\n"),
        ("2 e1\n", "3 * e1 + - e1 \\ a comment <= 1\n"),
        ("-2 <= größe - e1 <= 3", "4 >= 1 + größe - e1 >= -1"),
        ("+ [ 3 größe ^2 - 5 größe * e1 ] / 2", "-[5 e1*größe\n-3größe*größe]\n/2"),
        ("[ größe ^2 + 2 e1 * on[a-1] ]", "[2 größe ^ 2 + 4 e1 on[a-1]]/2"),
        ("-3 <= größe <= 2.5", "größe free\n -3 <= größe\n größe <= +2.5"),
        ("e1 <= 9", "-inf <= on[a-1] <= 1e30\n 9 >= e1"),
    ],
)
def test_other_spellings(load, old, new):
    assert old in LP
    assert_is_sample(load(LP.replace(old, new)), "lp")


@pytest.mark.parametrize(
    "name",
    ["end", "bin", "st", "max", "free", "inf", "E5", "x.y", "f(a,-1)", "bounds2"],
)
def test_names_that_look_like_something_else(load, name):
    problem = load(
        f"min\n 2 y +\n {name}\nst\n {name}: y >= 1\n {name} + y <= 4\n"
        f"bounds\n {name} <= 3\ngeneral\n {name}\nend"
    )
    assert problem.variable_names == ("y", name)
    assert_array_equal(problem.bounds, [(0, 4), (0, 3)])
    assert_array_equal(problem.integrality, [False, True])


def test_rows_without_names_or_terms_and_no_objective(load):
    problem = load("st\n <= 1\n 0 >= -2\n 2-b: x >= 1\n -inf <= x + y <= 3\nend")
    assert problem.constraints[0].names == ["R1", "R2", "2-b", "R4"]
    assert_array_equal(problem.bounds, [(0, 3), (0, 2)])
    assert problem([1, 1]) == problem.violation([1, 1]) == 0


def test_an_objective_without_the_divisor_is_not_halved(load):
    with pytest.warns(UserWarning, match="Line 2: .*not halved"):
        assert load("min\n [ 3 x^2 ]\nbounds\n x <= 2\nend")([2]) == 12


MISTAKES = [
    ("End", "SOS\n s: S1:: e1:1\nEnd", "line 17: .*support SOS"),
    (" disc:", " s: S2:: e1:1 größe:2\n disc:", "line 8: .*support SOS"),
    ("End", "Semi-Continuous\n e1\nEnd", "line 17: .*semicontinuous"),
    ("End", "General Constraints\n r: e1 = ABS ( y )\nEnd", "line 17: .*general con"),
    ("End", "PWLObj\n e1: (0, 1) (1, 2)\nEnd", "line 17: .*piecewise"),
    (" cap:", " cap: on[a-1] = 1 ->", "line 5: .*indicator"),
    ("Maximize", "Maximize multi-objectives", "line 2: .*several objectives"),
    ("Subject To", " cost: e1\nst", "line 4: .*several objectives"),
    ("Subject To", "Minimize\n e1\nst", "line 4: .*several objectives"),
    ("<= 7", "<= 7 e1", "line 6: expected the end of the constraint"),
    ("<= 7", "<= e1", "line 6: expected a number"),
    ("<= 7", "", "line 7: expected .*<=.*found 'band'"),
    ("<= 7", ">= inf", "line 5: no value lies between"),
    ("e1 <= 3", "e1 >= 3", "line 7: expected the second half of a range"),
    ("3 größe ^2", "3 größe ^3", "line 3: expected the power 2"),
    ("größe * e1", "größe * e1 * e1", "line 3: .*at most quadratic"),
    ("3 größe ^2", "3 größe", r"line 3: .*linear terms outside"),
    ("2 e1\n", "2 e1 * e1\n", r"line 5: .*between \[ and \]"),
    ("/ 2", "/ 4", "line 3: expected the divisor 2"),
    ("1.5", "1,5", "line 3: .*decimal points"),
    ("1.5", "1e200", "line 3: expected a number of size"),
    ("e1 <= 9", "e1 <= -9", "line 11: .*lower bound is 0 unless"),
    ("e1 <= 9", "0.2 <= e1 <= 0.8", "line 11: .*holds no integer"),
    ("Generals", "Generalz", "line 13: expected <=, >=, = or free"),
    ("End", "End\n e1 <= 2", "line 17: expected nothing after End"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_refusals(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(LP.replace(old, new))


@pytest.mark.parametrize(
    "terms",
    ["3 x²", "x/2", "2(x + y)", "y;", "x\N{EN DASH}y", "2\N{MULTIPLICATION SIGN}x"],
)
def test_a_formula_that_is_read_as_a_name_gets_a_warning(load, terms):
    with pytest.warns(UserWarning, match="Line 4: .* is read as the name"):
        load(f"Maximize\n x + y\nst\n x + y + {terms} <= 4\nEnd")


def test_names_with_subscripts_get_no_warning(load):
    problem = load("Maximize\n x\nst\n x + x(1) + x[1,2] + x2 + m² + x/y <= 4\nEnd")
    assert problem.variable_names == ("x", "x(1)", "x[1,2]", "x2", "m²", "x/y")


def test_the_format_of_lp_solve_is_named(load):
    with pytest.raises(ValueError, match=r"line 1: .*lp_solve's format"):
        load("max: 3x + 2y;\nc1: x + y <= 4;\n", "lp")


def test_free_after_an_upper_bound_keeps_it(load):
    text = "min\nx\nst\nx + y + z <= 90\nbounds\n{}\n-1 <= z <= 1\nz free\nend"
    bounds = "x <= 5\n x Free\ny <= -2\n y Free"
    with pytest.warns(UserWarning, match="Line 7: .*variables x and y.*CPLEX"):
        problem = load(text.format(bounds), default_bounds=(-40, 40))
    assert_array_equal(problem.bounds, [(-40, 5), (-40, -2), (-40, 40)])


def unindented(name, lists):
    return f"Maximize\nOBJ: a + {name} + z\nSubject To\nc: a + {name} + z <= 6\n{lists}"


@pytest.mark.parametrize(
    "name",
    ["bins", "gen", "int", "st", "sos", "scenario", "bounds", "max", "end", "End"],
)
@pytest.mark.parametrize(
    ("lists", "upper", "integrality"),
    [
        ("Generals\n{}\nz\nEnd", [6, 6, 6], [0, 1, 1]),
        ("Generals\n{}\nEnd", [6, 6, 6], [0, 1, 0]),
        ("Generals\na\n{}\nBinaries\nz\nEnd", [6, 6, 1], [1, 1, 1]),
        ("Binaries\n{}\nz\nEnd\n\\ a remark", [6, 1, 1], [0, 1, 1]),
        ("Integers\n{} z\nEnd", [6, 6, 6], [0, 1, 1]),
    ],
    ids=range(5),
)
def test_keywords_in_unindented_lists(load, name, lists, upper, integrality):
    with pytest.warns(UserWarning, match=f"{name} is both .* as the variable"):
        problem = load(unindented(name, lists.format(name)))
    assert_array_equal(problem.bounds[:, 1], upper)
    assert_array_equal(problem.integrality, integrality)


@pytest.mark.parametrize(
    ("name", "lists"),
    [
        ("bin", "gen\n a\nbin\nz\nend"),
        ("bin", "gen\na\nbin\n z\nend"),
        ("bin", "gen a\nbin z\nend"),
        ("end", "gen\na\nbin\nz\nend"),
    ],
)
def test_headings_that_are_also_variables(load, name, lists):
    problem = load(unindented(name, lists))
    assert_array_equal(problem.bounds[:, 1], [6, 6, 1])
    assert_array_equal(problem.integrality, [1, 0, 1])


def test_a_variable_is_listed_once_and_then_is_a_heading(load):
    with pytest.warns(UserWarning, match="Line 6: Binaries is both"):
        problem = load(unindented("Binaries", "Generals\nBinaries\nBinaries\nz\nEnd"))
    assert_array_equal(problem.bounds[:, 1], [6, 6, 1])


def test_empty_lists_in_an_indented_file(load):
    with pytest.warns(UserWarning, match="Line 6: gen is both .* as the keyword"):
        problem = load("max\n gen\nst\n gen <= 2.5\nbin\ngen\nsemi\nend")
    assert_array_equal(problem.bounds, [(0, 2.5)])


def test_two_listed_variables_that_spell_a_heading(load):
    problem = load("max\n 2 gen + cons\nst\n gen + cons <= 3\nint\n gen cons\nend")
    assert_array_equal(problem.integrality, [1, 1])


def test_a_coefficient_after_the_lazy_heading_is_no_level(load):
    problem = load("max\n x\nst\nLazy Constraints 2 x <= 8\nend")
    assert_array_equal(problem.bounds, [(0, 4)])
