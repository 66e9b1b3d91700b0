"""The LP format of CPLEX, as the common solvers and modelling tools write it."""

import math
import re

from qhdopt.io._lp_tokens import Tokens
from qhdopt.io._parsing import Cursor, FileModel
from qhdopt.problems import OBJECTIVE, name_variables

_UNSUPPORTED_SECTIONS = {
    "semis": "semicontinuous variables",
    "semi_integers": "semi-integer variables",
    "sos": "SOS constraints",
    "functions": "general constraints",
    "piecewise": "piecewise-linear functions",
    "scenario": "scenarios",
}
_INFINITY = "inf", "infinity"
_MIRRORED = {"<": ">", ">": "<", "=": "="}
# A name may hold these marks. But in a model that has a variable x, a name such as
# "x²", "(x", "x;" or "x/2" is probably a mistyped formula.
_DECORATED_NAME = re.compile(
    r"[(\N{MULTIPLICATION SIGN}·\N{EN DASH}]*+(\w+?)"
    r"(?:[²³;,)]+|/[\d.]+|[\N{MULTIPLICATION SIGN}·\N{EN DASH}].+)?"
)


def read_lp(text: str) -> FileModel:
    """Read a whole file."""
    return _LpReader(text).read()


def _narrow(
    limits: tuple[float, float], comparison: str, value: float
) -> tuple[float, float]:
    """Return the limits of a quantity, once `quantity comparison value` is known."""
    return (
        limits[0] if comparison == "<" else value,
        limits[1] if comparison == ">" else value,
    )


class _LpReader:
    """A recursive-descent parser. Line ends matter only where a row ends."""

    def __init__(self, text: str) -> None:
        self.model = FileModel()
        self.tokens = Tokens(text, self.model)
        self.has_objective = False
        self.n_terms = 0  # read so far, not counting constants
        self.binaries: set[int] = set()
        self.freed_below: list[int] = []

    def read(self) -> FileModel:
        tokens, model = self.tokens, self.model
        if tokens.kind != "section":
            hint = "Start a comment with \\."
            if tokens.text.lower() in ("min", "max", "/"):
                hint = "If this is lp_solve's format, convert it to CPLEX's, or to MPS."
            raise tokens.error("Minimize or Maximize", hint)
        while tokens.kind != "section" or tokens.text != "end":
            line = tokens.line
            self._section(tokens.expect("section", "End"), line)
        tokens.take()
        if tokens.kind:
            raise tokens.error("nothing after End", "Start a comment with \\.")
        for k in self.binaries:
            model.make_binary(k)
        if freed := self.freed_below:
            model.warn_later(
                model.lines[freed[0]],
                "Free follows an upper bound of "
                f"{name_variables(freed, tuple(model.variables))}. The bound is kept, "
                "as CBC and python-mip mean it, but CPLEX and HiGHS drop it. To settle "
                "it, write -inf <= name <= bound.",
            )
        model.check(tokens.line)
        self._check_names()
        return model

    def _check_names(self) -> None:
        """Warn of the first name that looks like a formula in another variable."""
        variables = self.model.variables
        for name, k in variables.items():
            match = _DECORATED_NAME.fullmatch(str(name))
            if match and match[1] != name and match[1] in variables:
                self.model.warn_later(
                    self.model.lines[k],
                    f"{name} is read as the name of a variable that has nothing to do "
                    f"with {match[1]}. If it is a formula, write it as terms such as "
                    "0.5 x - y + [ 2 x^2 ] / 2.",
                )
                return

    def _section(self, section: str, line: int) -> None:
        if section in ("minimize", "maximize", "several"):
            if self.has_objective or section == "several":
                raise Cursor(line).unsupported("several objectives")
            self.has_objective, self.model.is_maximized = True, section == "maximize"
            self._objective()
        while self.tokens.kind not in ("section", ""):
            if section in _UNSUPPORTED_SECTIONS:  # some writers leave them empty
                raise self.tokens.unsupported(_UNSUPPORTED_SECTIONS[section])
            if section == "bounds":
                self._bound()
            elif section in ("integers", "binaries"):
                k = self._variable()
                self.model.is_integer[k] = True
                if section == "binaries":
                    self.binaries.add(k)
            else:
                self._row()

    def _objective(self) -> None:
        tokens = self.tokens
        if tokens.kind == "label":
            tokens.take()
        self.model.constant = self._expression(OBJECTIVE)
        if tokens.kind == "label":
            raise tokens.fault(
                f"{tokens.text} begins a second objective, and qhdopt does not support "
                "several objectives. If it is a constraint, put Subject To before it."
            )
        if tokens.kind not in ("section", ""):
            raise tokens.error("+, - or a section such as Subject To")

    def _row(self) -> None:
        tokens, model = self.tokens, self.model
        line, n_terms = tokens.line, self.n_terms
        is_named = tokens.kind == "label"
        row = model.add_row(
            tokens.take() if is_named else f"R{len(model.row_names) + 1}"
        )
        is_empty = tokens.kind == "comparison"
        limits, constant = (-math.inf, math.inf), self._expression(row)
        comparison = self._comparison()
        if self.n_terms == n_terms and not (is_empty or tokens.only_number_is_left()):
            # The row is a range, and what was read is its first limit.
            first = Cursor(line).limit(repr(constant))
            limits = _narrow(limits, _MIRRORED[comparison], first)
            constant = self._expression(row)
            self._second_comparison(comparison)
        lower, upper = _narrow(limits, comparison, self._limit())
        if not (tokens.starts_line or tokens.kind == "label"):
            hint = "Put all terms on the left, and one number on the right."
            raise tokens.error("the end of the constraint", hint)
        model.limit_row(row, lower - constant, upper - constant, line)

    def _bound(self) -> None:
        tokens, model, line = self.tokens, self.model, self.tokens.line
        before, value = "", 0.0
        if tokens.kind != "name" or self._is_infinity():
            value, before = self._limit(), self._comparison()
        k = self._variable()
        limits = model.lower[k], model.upper[k]
        if before:
            limits = _narrow(limits, _MIRRORED[before], value)
            if tokens.kind == "comparison":
                self._second_comparison(before)
                limits = _narrow(limits, before, self._limit())
        elif tokens.kind == "name" and tokens.text.lower() == "free":
            tokens.take()
            is_only_above = limits[0] == 0 and limits[1] < math.inf
            limits = -math.inf, limits[1] if is_only_above else math.inf
            if is_only_above:  # CBC's way to write a range with no lower end
                self.freed_below.append(k)
        else:
            comparison = self._comparison("<=, >=, = or free")
            limits = _narrow(limits, comparison, self._limit())
        model.lower[k], model.upper[k] = limits
        model.lines[k] = line

    def _expression(self, row: int) -> float:
        """Add a sum of terms to a row, and return its constant."""
        tokens, constant = self.tokens, 0.0
        has_term = tokens.kind in ("sign", "number", "name") or tokens.text == "["
        while has_term:
            factor, has_number = self._coefficient()
            may_be_limit = not has_number and row != OBJECTIVE
            if may_be_limit and self._is_infinity() and tokens.begins_range():
                tokens.take()  # as in -inf <= x + y <= 1
                return math.copysign(math.inf, factor)
            if tokens.skip("["):
                self._products(row, factor)
            elif tokens.kind == "name" or not has_number:
                self.model.add_linear(row, self._variable(), factor)
                self.n_terms += 1
                if tokens.text in ("*", "^"):
                    raise tokens.error("+ or -", "Put quadratic terms between [ and ].")
            else:
                constant += factor
            has_term = tokens.kind == "sign" or tokens.text == "["
        return constant

    def _is_infinity(self) -> bool:
        """Tell whether the next word is infinity, and no variable's name."""
        word = self.tokens.text
        return word.lower() in _INFINITY and word not in self.model.variables

    def _products(self, row: int, factor: float) -> None:
        """Add the terms between brackets, and any divisor after them."""
        tokens = self.tokens
        products: list[tuple[int, int, float]] = []
        while tokens.text != "]":
            if products and tokens.kind != "sign":
                raise tokens.error("+, - or ]", "Terms are at most quadratic.")
            value, first = self._coefficient()[0], self._variable()
            if tokens.skip("^"):
                self._expect_two("the power 2")
                products.append((first, first, value))
            elif tokens.skip("*") or tokens.kind == "name":  # old SCIP wrote no *
                products.append((first, self._variable(), value))
            else:
                raise tokens.error("* or ^", "Put linear terms outside [ and ].")
        line = tokens.line
        tokens.take()
        if tokens.skip("/"):
            self._expect_two("the divisor 2")
            factor /= 2
        elif row == OBJECTIVE and products:
            self.model.warn_later(
                line,
                "the objective's [ ... ] lacks the usual / 2, so it is not halved. "
                "To settle it, double the terms and add / 2.",
            )
        for first, second, value in products:
            self.model.add_product(row, first, second, factor * value)
        self.n_terms += len(products)

    def _coefficient(self) -> tuple[float, bool]:
        """Take any signs and number, and tell whether there was a number."""
        tokens, sign = self.tokens, self._sign()
        if tokens.kind != "number":
            return sign, False
        value = tokens.coefficient(tokens.text)
        tokens.take()
        if tokens.skip("*") and tokens.kind != "name" and tokens.text != "[":
            raise tokens.error("a variable")
        return sign * value, True

    def _sign(self) -> float:
        sign = 1.0
        while self.tokens.kind == "sign":
            sign = -sign if self.tokens.take() == "-" else sign
        return sign

    def _limit(self) -> float:
        tokens, sign = self.tokens, self._sign()
        if tokens.kind != "number" and tokens.text.lower() not in _INFINITY:
            raise tokens.error("a number")
        value = tokens.limit(tokens.text)
        tokens.take()
        return sign * value

    def _expect_two(self, wanted: str) -> None:
        if self.tokens.kind != "number" or float(self.tokens.text) != 2:
            raise self.tokens.error(wanted)
        self.tokens.take()

    def _variable(self) -> int:
        tokens = self.tokens
        if tokens.kind != "name":
            raise tokens.error("a variable")
        k = self.model.find_or_add(tokens.text, tokens.line)
        tokens.take()
        return k

    def _comparison(self, wanted: str = "+, -, <=, >= or =") -> str:
        """Take a comparison, and return it as one character."""
        return self.tokens.expect("comparison", wanted).strip("=") or "="

    def _second_comparison(self, first: str) -> None:
        if first == "=" or self.tokens.text.strip("=") != first:
            hint = "Write a range as low <= terms <= high, or put the terms first."
            raise self.tokens.error("the second half of a range", hint)
        self.tokens.take()
