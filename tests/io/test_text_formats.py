"""What all the text formats share: detection, encodings, damage and limits."""

import gzip
import random
import re
import tracemalloc

import pytest
from model_files import LP, MAXCUT, MPS, QPLIB, QUBO, TEXTS, assert_is_sample
from scipy import sparse

from qhdopt.io import _text

KEYWORDS = re.compile(
    r"^(?:[A-Z][A-Za-z]+( To)?|maximize)\b|^ [A-Z]{1,2} |'\w+'|MAX", re.MULTILINE
)
SAVED = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode("utf-16"), mtime=0),
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "stray byte": lambda text: (
        text.replace("blend,", "\x01").encode().replace(b"\x01", b"\xe9")
    ),
    "crlf": lambda text: text.replace("\n", "\r\n") + "\x1a",
    "cr": lambda text: text.replace("\n", "\r").rstrip(),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\t\n"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "indented": lambda text: re.sub(r"(?m)^(?=.)", "  ", text),
    "unindented": lambda text: re.sub(r"(?m)^ +", "", text),
    "other case": lambda text: KEYWORDS.sub(lambda word: word[0].swapcase(), text),
    "minus sign": lambda text: text.replace("-", "\N{MINUS SIGN}"),
}
each_format = pytest.mark.parametrize("format", TEXTS)


@each_format
@pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
def test_a_model_reads_the_same_however_it_was_saved(load, format, save):
    problem = load(save(TEXTS[format]), "maxcut" if format == "maxcut" else None)
    assert_is_sample(problem, format)
    assert sparse.issparse(problem.Q)


@pytest.mark.parametrize("encoding", ["iso-8859-7", "utf-8"])
def test_a_declared_code_page_is_used_unless_the_file_was_converted(load, encoding):
    text = "\\ENCODING=ISO-8859-7\nMinimize\n αβ\nBinary\n αβ\nEnd"
    assert load(text.encode(encoding)).variable_names == ("αβ",)


def test_the_suffix_settles_doubt_but_does_not_overrule_the_content(load):
    with pytest.raises(ValueError, match=r"line 1: .*format='maxcut' or format='qubo'"):
        load(MAXCUT)
    packed = load(gzip.compress(MAXCUT.encode()), name="graph.MC.gz")
    assert_is_sample(packed, "maxcut")
    assert packed.name == "graph"
    assert load(MAXCUT, name="a.sparse").sense == "minimize"
    assert_is_sample(load(LP, name="a.mps"), "lp")
    assert_is_sample(load(MPS, "QPS"), "mps")
    assert load("1\n2\n3\n", name="boxqp.lp")([1]) == -3.5
    with pytest.raises(ValueError, match="line 1: expected Minimize or Maximize"):
        load(f"A title\n{LP}", name="a.lp")


@pytest.mark.parametrize(
    ("content", "format", "message"),
    [
        (LP, "gams", "format must be one of"),
        (LP, "npz", "not one of NumPy's files"),
        (b"\x93NUMPY", "lp", "it is a .npy file"),
        (LP, "mps", "line 1: expected a section"),
        (QPLIB, "boxqp", "line 6: expected a number"),
    ],
    ids=range(5),
)
def test_a_wrong_format(load, content, format, message):
    with pytest.raises(ValueError, match=message):
        load(content, format)


@each_format
def test_a_file_that_is_cut_short_is_refused(load, format):
    text = TEXTS[format]
    # A QPLIB file has no mark at its end, so its last name can be cut unnoticed.
    for size in range(text.rindex("disc") if format == "qplib" else len(text) - 2):
        if size % 3 == 0 or text[size] == "\n":
            with pytest.raises(ValueError, match=r"line \d+: "):
                load(text[:size], format)
    with pytest.raises(ValueError, match="cut short"):
        load(text[: text.rindex("\n", 0, -1)])


def mutate(text, rng):
    pieces = re.findall(r"\s+|\S+", text) if rng.random() < 0.7 else list(text)
    oddities = "nan inf -inf 1e999 1e140 -1e19 1e-320 0 -1 99999999999 [ ] : = \0 $ ²"
    for _ in range(rng.randint(1, 3)):
        k = rng.randrange(len(pieces))
        new = rng.choice([rng.choice(pieces), rng.choice(oddities.split()), "", "\n"])
        pieces[k : k + rng.randint(0, 1)] = [new]
    lines = "".join(pieces).split("\n")
    if rng.random() < 0.3:
        lines[rng.randrange(len(lines))] = rng.choice([*lines, ""])
    return "\n".join(lines)


@each_format
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_damaged_file_gives_a_model_or_an_error_with_a_line(load, format):
    rng, messages = random.Random(0), []
    for k in range(400):
        try:
            load(mutate(TEXTS[format], rng), format if k % 2 else None)
        except ValueError as error:
            messages.append(str(error))
    assert [m for m in messages if not re.search(r"sample.dat: line \d+: ", m)] == []
    assert 200 < len(messages) < 400


def peak_bytes_of_refusal(load, content, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            load(content)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (QPLIB.replace("3 # var", "300000000 # var"), "line 5: .*number of variables"),
        (QPLIB.replace("3 rows", "300000000"), "line 6: .*number of constraints"),
        (QPLIB.replace("rows\n2", "rows\n200000000"), "line 10: expected 3 values"),
        (QUBO.replace("4 4", "400000000 4"), "line 1: .*number of nodes"),
        (QUBO.replace("4 4", "4 400000000"), "line 5: the file is cut short"),
    ],
    ids=range(5),
)
def test_an_absurd_header_takes_no_memory(load, content, message):
    assert peak_bytes_of_refusal(load, content, message) < 5e6


def test_a_file_that_unpacks_past_the_limit_takes_no_memory(load, monkeypatch):
    monkeypatch.setattr(_text, "MOST_BYTES", 30_000_000)
    bomb = gzip.compress(b" " * 10**6) * 40  # the size at its end is that of one part
    assert peak_bytes_of_refusal(load, bomb, "unpacks to more than the limit") < 1e7


def test_lines_are_counted_across_blocks(load, monkeypatch):
    monkeypatch.setattr(_text, "_BLOCK", 7)
    assert_is_sample(load(MPS.replace("\n", "\n\n")), "mps")
    with pytest.raises(ValueError, match="line 26: expected a number, found 'nine'"):
        load(MPS.replace("9", "nine"))


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (QPLIB, "2 1 -5", "4 1 -5", "line 9: expected an index.* 1 to 3, found '4'"),
        (QPLIB, "2 1 -5", "2 1 -5 1", "line 9: expected 3 values"),
        (QPLIB, "1e400 # infinity", "0", "line 25: expected the value for infinity"),
        (QPLIB, "2 3\n0", "2 -3\n0", "line 33: no value lies between .* row band"),
        (QPLIB, "2 e1", "2 größe", "line 53: two variables are named größe"),
        (QPLIB, "3 disc", "3 disc\n0", "line 58: expected the end of the file"),
        (QUBO, "2 2 -4", "1 4 2", "line 4: the entry 4 1 is listed in both triangles"),
        (QUBO, "2 2 -4", "0 2 -4", "line 5: expected a node"),
        (QUBO, "-1.5", "-1,5", "line 3: expected a number.*decimal points"),
        (QUBO, "4 4", "4 3", "line 5: expected the end of the file after 3 edges"),
    ],
    ids=range(10),
)
def test_mistakes_in_qplib_and_edge_lists(load, text, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(text.replace(old, new))


@pytest.mark.parametrize(
    ("kind", "domain", "bounds", "names"),
    [
        ("LBN", "", (0, 1), ("b2", "b3")),
        ("LIB", "-1 0 4.5 0", (-1, 4), ("i2", "i3")),
        ("LCB", "-1 0 4.5 0", (-1, 4.5), ("x2", "x3")),
    ],
)
def test_qplib_has_only_the_sections_of_its_type(load, kind, domain, bounds, names):
    words = f"tiny {kind} minimize 2 1.5D0 0 7 1e20 {domain} 0 0 0 0 0 0".split()
    problem = load("\n".join(words))
    assert problem([1, 1]) == 10
    assert (tuple(problem.bounds[1]), problem.variable_names) == (bounds, names)


def test_a_loop_is_never_cut(load):
    assert load("2 2 a remark\n1 1 5 # a loop\n1 2 3", "maxcut")([1, 0]) == -3


@pytest.mark.parametrize(
    "text",
    [
        "3,2,\r\n1,2,5\r\n,,\r\n2,3,0.5\r\n",
        "3;2;\n1;2;5\n2;3;0.5\n",
        "3, 2\n1, 2, 5  # heavy, indeed\n2, 3, 0.5\n",
        '"3","2"\n"1","2","5"\n"2","3","0.5"\n',
    ],
)
def test_an_edge_list_from_a_spreadsheet(load, text):
    assert load(text, "maxcut")([[0, 1, 0], [1, 1, 0]]).tolist() == [-5.5, -0.5]
    with pytest.raises(ValueError, match="Max-Cut graph or a QUBO"):
        load(text)


def test_an_edge_list_may_have_a_title(load):
    text = "sep=,\nThe 2 roads,,\n\n3,2\n1,2,5\n2,3,0.5\n"
    assert load(text, "maxcut")([0, 1, 0]) == -5.5


@pytest.mark.parametrize("edge", ["1,2,0,5", "1;2;0,5", "1 2 0,5"])
def test_a_decimal_comma_in_an_edge_list_is_not_a_separator(load, edge):
    with pytest.raises(ValueError, match="line 2"):
        load(f"2 1\n{edge}\n", "maxcut")


def test_a_guess_of_boxqp_is_admitted(load):
    with pytest.raises(ValueError, match="taken for BoxQP"):
        load("4\n1 2\n")


@pytest.mark.parametrize("format", [None, "qubo"])
@pytest.mark.parametrize("comments", ["", "c two bits\nc\n\n"])
def test_the_format_of_qbsolv_is_named(load, comments, format):
    with pytest.raises(ValueError, match=r"qbsolv's format.*edge list"):
        load(f"{comments}p qubo 0 2 1 1\n0 0 -1\n0 1 6\n", format)
