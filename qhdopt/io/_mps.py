"""MPS and QPS, in free or fixed form."""

import math
import re
from collections.abc import Callable
from itertools import islice

from qhdopt.io._parsing import SENSE, Cursor, FileModel, LineError, data_lines, to_float
from qhdopt.io._text import numbered_lines
from qhdopt.problems import OBJECTIVE, name_variables

_FREE_ROW = -2  # a row of type N that is not the objective
_FIRST_SECTIONS = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "ROWS"}
_WITH_ARGUMENT = {"OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX"}
_ROW_SECTIONS = "ROWS", "LAZYCONS", "USERCUTS"
_MATRIX_SECTIONS = "QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"
_UNSUPPORTED_SECTIONS = {
    "SOS": "SOS constraints",
    "SETS": "SOS constraints",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "PWLNAM": "piecewise-linear constraints",
    "PWLCON": "piecewise-linear constraints",
    "CSECTION": "cone sections",
    "SCENARIOS": "scenarios",
}
_UNSUPPORTED_BOUNDS = {"SC": "semicontinuous variables", "SI": "semi-integer variables"}
_BOUNDS_WITH_VALUE = {"LO", "UP", "FX", "LI", "UI"}
_IMPLIED_LOWER = {"FR": -math.inf, "MI": -math.inf, "BV": 0}
_IMPLIED_UPPER = {"FR": math.inf, "PL": math.inf, "BV": 1}
_BOUNDS_WITHOUT_VALUE = {*_IMPLIED_LOWER, *_IMPLIED_UPPER}
# The six fields begin in columns 2, 5, 15, 25, 40 and 50.
_FIXED_WIDTH = 61
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_PULP_MAXIMUM = re.compile(r"\s*\*SENSE:\s*Maximi[sz]e", re.IGNORECASE)


def is_mps(head: str) -> bool:
    """Tell whether text begins with one of the sections that can come first."""
    firsts = [words[0].upper() for _, words in islice(data_lines(head, ("*",)), 1)]
    return bool(firsts) and firsts[0] in _FIRST_SECTIONS


def read_mps(text: str) -> FileModel:
    """Read the free form, or else the fixed form, whose names may hold spaces."""
    try:
        return _MpsReader().read(text, is_fixed=False)
    except LineError as error:
        free_error = error
    try:
        return _MpsReader().read(text, is_fixed=True)
    except LineError as error:  # report the fault of the form that got further
        raise (error if error.line > free_error.line else free_error) from None


class _MpsReader(Cursor):
    """One pass over a file. Each section has a method that takes a line's fields."""

    def __init__(self) -> None:
        super().__init__()
        self.model = FileModel()
        self.section = self.column = ""
        self.take: Callable[[list[str]], None] = self._take_nothing
        self.rows: dict[str, int] = {}
        self.row_types: list[str] = []
        self.objective_name: str | None = None
        self.has_objective = self.has_sense = self.has_tail = False
        self.free_rows: list[tuple[int, str]] = []
        self.is_between_markers = False
        self.vector_names: dict[str, str] = {}
        # For each row, its entry in RHS and in RANGES, with the line of that entry.
        self.sides: dict[int, tuple[float, int]] = {}
        self.ranges: dict[int, tuple[float, int]] = {}
        self.bounded: set[int] = set()
        self.bounded_below: set[int] = set()
        self.matrix: _Matrix | None = None
        self.matrix_lines: dict[int, int] = {}

    def read(self, text: str, is_fixed: bool) -> FileModel:
        for line, content in numbered_lines(text):
            words = content.split()
            if not words or content[0] == "*" or words[0] == "*":
                continue
            self.line = line
            # Most lines are plainly data, and speed matters for those.
            is_plain = len(words) > 2 and content[0] == " " and self.section
            if not is_plain and self._is_header(words, content):
                self._begin(words[0].upper(), content.strip()[len(words[0]) :].strip())
            elif is_fixed and self.section not in ("OBJSENSE", "OBJSENS", "ENDATA"):
                self.take(self._fixed_fields(content))
            else:
                self.take(self._without_comment(words) if "$" in content else words)
        if self.section != "ENDATA":
            raise self.cut_short("ENDATA")
        self._finish_sense(text)
        self._finish_rows()
        self._finish_bounds()
        self.model.check(self.line)
        return self.model

    def _is_header(self, words: list[str], content: str) -> bool:
        """Recognise a header by its words, since not every writer indents the data."""
        keyword, is_indented = words[0].upper(), content[0].isspace()
        if self.section == "ENDATA":
            return False
        if len(words) == 1:
            is_value = self.section in ("OBJSENSE", "OBJSENS", "OBJNAME")
            return not is_value or keyword in _FIRST_SECTIONS
        if keyword in _WITH_ARGUMENT:
            return len(words) == 2 or not is_indented
        if keyword in _ROW_SECTIONS:  # Gurobi adds the level of laziness
            return self.section in _ROW_SECTIONS and words[1].lstrip("-").isdecimal()
        if keyword == "NAME":
            return not self.rows
        return keyword == "CSECTION" and not is_indented

    def _fixed_fields(self, content: str) -> list[str]:
        if not (match := _FIXED_FIELDS.fullmatch(content.ljust(_FIXED_WIDTH))):
            hint = "Names may hold spaces only if every field is in its columns."
            raise self.unexpected("the fields of fixed MPS", content.strip(), hint=hint)
        fields = list(map(str.strip, match.groups()))
        if (self.section == "COLUMNS" or self.matrix) and "'MARKER'" not in fields:
            self.column = fields[1] = fields[1] or self.column  # a blank repeats it
        return [field for field in fields if field]

    def _without_comment(self, words: list[str]) -> list[str]:
        """Cut off a remark, which begins with a dollar sign in place of a name."""
        for k, word in enumerate(words[2:], 2):
            if word[0] == "$" and not (
                word in self.rows or word in self.model.variables
            ):
                return words[:k]
        return words

    def _begin(self, section: str, argument: str) -> None:
        if self.matrix is not None:
            self.matrix.check_triangles()
        self.section, self.matrix, self.column = section, None, ""
        takers = {
            "NAME": self._take_nothing,
            "OBJSENSE": self._take_sense,
            "OBJSENS": self._take_sense,
            "OBJNAME": self._take_objective_name,
            **dict.fromkeys(_ROW_SECTIONS, self._take_row),
            "COLUMNS": self._take_column,
            "RHS": self._take_sides,
            "RANGES": self._take_sides,
            "BOUNDS": self._take_bound,
            "ENDATA": self._take_tail,
            **dict.fromkeys(_UNSUPPORTED_SECTIONS, self._take_unsupported),
        }
        if section in _MATRIX_SECTIONS:
            self._begin_matrix(argument)
        elif section in takers:
            self.take = takers[section]
            if argument and section not in ("NAME", *_ROW_SECTIONS):
                self.take([argument])
        else:
            raise self.unexpected("a section of MPS, or a line of data", section)

    def _begin_matrix(self, row_name: str) -> None:
        is_of_row = row_name or self.section == "QCMATRIX"
        row = self._row(row_name) if is_of_row else OBJECTIVE
        if row in self.matrix_lines and row != _FREE_ROW:
            raise self.fault(
                "this is a second quadratic section for "
                f"{f'row {row_name}' if row_name else 'the objective'}, after that on "
                f"line {self.matrix_lines[row]}. Keep one, or join them."
            )
        self.matrix_lines[row] = self.line
        self.matrix = _Matrix(self.model, self.section, row, self.line)
        self.take = self._take_product

    def _take_nothing(self, words: list[str]) -> None:
        hint = "Start a comment with * in the first column."
        raise self.unexpected("a section", *words, hint=hint)

    def _take_tail(self, words: list[str]) -> None:
        if words[0].upper() in _MATRIX_SECTIONS:
            raise self.fault(
                f"{words[0]} follows ENDATA, where only some solvers read it. Move the "
                "section before ENDATA, or delete it."
            )
        if not self.has_tail:
            message = "the text after ENDATA is ignored. Move it up, or delete it."
            self.model.warn_later(self.line, message)
        self.has_tail = True

    def _take_unsupported(self, _: list[str]) -> None:
        """Refuse the first line of data, since an empty section is harmless."""
        raise self.unsupported(_UNSUPPORTED_SECTIONS[self.section])

    def _take_sense(self, words: list[str]) -> None:
        if not SENSE.fullmatch(sense := " ".join(words)):
            raise self.unexpected("MIN or MAX", sense)
        self.model.is_maximized = sense.upper().startswith("MAX")
        self.has_sense = True

    def _take_objective_name(self, words: list[str]) -> None:
        if self.rows:
            raise self.fault("OBJNAME must come before ROWS. Move it up.")
        self.objective_name = " ".join(words)

    def _take_row(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind == "N" and len(words) == 6:  # with a priority, a weight and tolerances
            raise self.unsupported("several objectives")
        if len(words) != 2 or kind not in ("N", "L", "G", "E"):
            raise self.unexpected("N, L, G or E and a row's name", *words)
        if (name := words[1]) in self.rows:
            raise self.fault(f"two rows are named {name}. Rename one.")
        if kind != "N":
            self.rows[name] = self.model.add_row(name)
            self.row_types.append(kind)
        elif not self.has_objective and self.objective_name in (None, name):
            self.rows[name], self.has_objective = OBJECTIVE, True
        else:
            self.rows[name] = _FREE_ROW
            self.free_rows.append((self.line, name))

    def _take_column(self, words: list[str]) -> None:
        model = self.model
        if len(words) > 2 and words[1] not in self.rows and self._take_marker(words):
            return
        if len(words) not in (3, 5):
            wanted = "a column, and one or two rows with their values"
            raise self.unexpected(wanted, *words)
        variable = model.find_or_add(words[0], self.line)
        if self.is_between_markers:
            model.is_integer[variable] = True
        for k in range(1, len(words), 2):
            row, value = self._row(words[k]), self.coefficient(words[k + 1])
            if row != _FREE_ROW:
                model.add_linear(row, variable, value)

    def _take_marker(self, words: list[str]) -> bool:
        marker, kind = (word.strip("'\"").upper() for word in words[-2:])
        if marker != "MARKER":
            return False
        if kind in ("SOSORG", "SOSEND"):
            raise self.unsupported("SOS constraints")
        if kind not in ("INTORG", "INTEND"):
            raise self.unexpected("'INTORG' or 'INTEND'", words[-1])
        self.is_between_markers = kind == "INTORG"
        return True

    def _take_sides(self, words: list[str]) -> None:
        """Take a line of RHS or RANGES, on which the vector's name may be missing."""
        if not 2 <= len(words) <= 5:
            raise self.unexpected("one or two rows with their values", *words)
        if len(words) % 2:
            self._check_vector(words[0])
        given = self.sides if self.section == "RHS" else self.ranges
        for k in range(len(words) % 2, len(words), 2):
            row = self._row(words[k])
            read = self.coefficient if row == OBJECTIVE else self.limit
            value = read(words[k + 1])
            earlier, line = given.setdefault(row, (value, self.line))
            if earlier != value and row != _FREE_ROW:
                raise self.fault(
                    f"row {words[k]} has another value in {self.section}, on line "
                    f"{line}. Keep one."
                )

    def _take_bound(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind in _UNSUPPORTED_BOUNDS:
            raise self.unsupported(_UNSUPPORTED_BOUNDS[kind])
        has_value = kind in _BOUNDS_WITH_VALUE
        is_known = has_value or kind in _BOUNDS_WITHOUT_VALUE
        if not (is_known and 2 + has_value <= len(words) <= 4):
            wanted = "a type of bound such as UP, a name, a column and its value"
            raise self.unexpected(wanted, *words)
        # The vector's name may be missing, and a needless value may be there.
        is_named = len(words) == 4 or (
            len(words) == 3
            and not has_value
            and (words[2] in self.model.variables or math.isnan(to_float(words[2])))
        )
        if is_named:
            self._check_vector(words[1])
        value = self.limit(words[-1]) if has_value else math.nan
        self._set_bound(self._variable(words[1 + is_named]), kind, value)

    def _set_bound(self, k: int, kind: str, value: float) -> None:
        model = self.model
        model.lines[k] = self.line
        self.bounded.add(k)
        if kind in ("LI", "UI", "BV"):
            model.is_integer[k] = True
        if kind not in ("UP", "UI", "PL"):
            model.lower[k] = _IMPLIED_LOWER.get(kind, value)
            self.bounded_below.add(k)
        if kind not in ("LO", "LI", "MI"):
            model.upper[k] = _IMPLIED_UPPER.get(kind, value)

    def _take_product(self, words: list[str]) -> None:
        if len(words) not in (3, 5) or self.matrix is None:
            raise self.unexpected("two columns and a value", *words)
        first = self._variable(words[0])
        for k in range(1, len(words), 2):
            value = self.coefficient(words[k + 1])
            self.matrix.add(first, self._variable(words[k]), value)

    def _check_vector(self, name: str) -> None:
        if (first := self.vector_names.setdefault(self.section, name)) != name:
            raise self.fault(
                f"{self.section} has a second vector, {name}, after {first}. qhdopt "
                "reads one model from a file: keep one, or give both the same name."
            )

    def _row(self, name: str) -> int:
        try:
            return self.rows[name]
        except KeyError:
            raise self.unexpected("a row that ROWS names", name) from None

    def _variable(self, name: str) -> int:
        try:
            return self.model.variables[name]
        except KeyError:
            raise self.unexpected("a column that COLUMNS names", name) from None

    def _finish_sense(self, text: str) -> None:
        """Follow PuLP, which by default gives the sense only in an opening comment."""
        if not self.has_sense and (comment := _PULP_MAXIMUM.match(text)):
            self.model.is_maximized = True
            self.model.warn_later(
                1 + comment[0].count("\n"),
                "only PuLP's comment asks for a maximum, and it is followed. Some "
                "solvers minimise such a file. To settle it, add OBJSENSE.",
            )

    def _finish_rows(self) -> None:
        model = self.model
        if self.objective_name is not None and not self.has_objective:
            message = f"no row of type N has the name {self.objective_name} of OBJNAME."
            raise self.fault(message)
        if self.objective_name is None and self.free_rows:
            line, name = self.free_rows[0]
            model.warn_later(
                line,
                f"{name} is not the first row of type N, so it is neither the "
                "objective nor a constraint. To choose the objective, add OBJNAME.",
            )
        model.constant = -self.sides.get(OBJECTIVE, (0.0, 0))[0]
        for row, kind in enumerate(self.row_types):
            side, line = self.sides.get(row, (0.0, 0))
            span, line = self.ranges.get(row, (0.0 if kind == "E" else math.inf, line))
            width = abs(span)
            if kind == "L" or (kind == "E" and span < 0):
                limits = -width if width == math.inf else side - width, side
            else:
                limits = side, width if width == math.inf else side + width
            model.limit_row(row, *limits, line)

    def _finish_bounds(self) -> None:
        """Settle the two defaults on which solvers disagree."""
        model, names = self.model, tuple(self.model.variables)
        integers = (k for k, is_integer in enumerate(model.is_integer) if is_integer)
        if binary := [k for k in integers if k not in self.bounded]:
            for k in binary:
                model.upper[k] = 1.0
            model.warn_later(
                model.lines[binary[0]],
                f"BOUNDS has no entry for the integer {name_variables(binary, names)}, "
                "so the range is taken as 0 to 1. Some solvers take 0 to infinity. To "
                "settle it, add a bound of type BV, UP or PL.",
            )
        only_above = sorted(self.bounded - self.bounded_below)
        if negative := [k for k in only_above if model.upper[k] < 0]:
            for k in negative:
                model.lower[k] = -math.inf
            model.warn_later(
                model.lines[negative[0]],
                f"the upper bound of {name_variables(negative, names)} is negative, so "
                "the missing lower bound is taken as minus infinity. Some solvers keep "
                "0. To settle it, add a bound of type LO or MI.",
            )


class _Matrix:
    """One quadratic section.

    QUADOBJ and QSECTION list one triangle of Q, and mean x'Qx/2. QMATRIX lists both
    triangles, and means the same. QCMATRIX lists both, and means x'Qx.
    """

    def __init__(self, model: FileModel, section: str, row: int, line: int) -> None:
        self._model, self._section, self._row, self._line = model, section, row, line
        self._is_triangle = section in ("QUADOBJ", "QSECTION")
        self._diagonal_factor = 1.0 if section == "QCMATRIX" else 0.5
        self._other_factor = 0.5 if section == "QMATRIX" else 1.0
        self._pairs: set[tuple[int, int]] = set()

    def add(self, first: int, second: int, value: float) -> None:
        factor = self._diagonal_factor if first == second else self._other_factor
        if self._row != _FREE_ROW:
            self._model.add_product(self._row, first, second, factor * value)
        if first != second and value:
            self._pairs.add((first, second))

    def check_triangles(self) -> None:
        """Warn if the writer seems to have followed the other convention."""
        are_mirrored = ((second, first) in self._pairs for first, second in self._pairs)
        if self._is_triangle and any(are_mirrored):
            fault = "one triangle, but has entries in both places; they are added up"
        elif not self._is_triangle and not all(are_mirrored):
            fault = (
                "both triangles, but some entries have no mirror image; none is added"
            )
        else:
            return
        self._model.warn_later(self._line, f"{self._section} should list {fault}.")
