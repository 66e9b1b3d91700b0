"""The tokens of an LP file: section headers, labels, names, numbers and operators."""

import re
from collections.abc import Iterator
from itertools import islice, tee

from qhdopt.io._parsing import COMMA_HINT, Cursor, FileModel, LineError
from qhdopt.io._text import numbered_lines

_HEADERS = {
    "several": r"(?:m(?:in|ax)(?:imi[sz]e|imum)?\s+)?multi-objectives?",
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "rows": r"subject\s*to|such\s+that|s\.t\.?|st\.?",
    "more_rows": r"(?:lazy\s+constraints|user\s+cuts|delayed\s+rows|model\s+cuts)"
    r"(?:\s+-?\d(?=\s*$))?",  # Gurobi's level of laziness
    "functions": r"general\s+constr(?:aint)?s?|gen\s*cons|g\.c\.",
    "bounds": r"bounds?",
    "integers": r"gen(?:eral)?s?|int(?:eger)?s?",
    "binaries": r"bins?|binary|binaries",
    "semi_integers": r"semi[-\s]*integers?|partial\s+integers?",
    "semis": r"semi[-\s]*continuous|semis?|s\.c\.",
    "sos": r"sos[12]?",
    "piecewise": r"pwl(?:obj)?",
    "scenario": r"scenario",
    "end": r"end",
}
_HEADER = re.compile(
    r"\s*+(?:{})(?:\s*:\s*$|(?!\S))".format(
        "|".join(f"(?P<{name}>{pattern})" for name, pattern in _HEADERS.items())
    ),
    re.IGNORECASE,
)
# If one of these follows a word that looks like a keyword, the word is a name.
_AFTER_NAME = re.compile(r"\s*(?:[:<>=*^]|free\s*$)", re.IGNORECASE)
_LABEL = re.compile(r"\s*+([^\s:<>=]++)\s*+:(?!:)")
# A name may hold anything between its own brackets, as in flow[a-b,-1].
_LETTER = r"[^-+*^<>=:\[\]\s]"
_SUBSCRIPT = r"\[(?:[^\[\]\s]|\[[^\[\]\s]*+\])*+\]|\([^()\s]*+\)"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)"
    r"|(?P<symbol><?->|::|[*^/\[\]:,])"
    r"|(?P<sign>[-+])"
    r"|(?P<comparison>[<>]=?|=[<>=]?)"
    rf"|(?P<name>{_LETTER}(?:{_SUBSCRIPT}|{_LETTER})*+)(?P<label>\s*+:(?!:))?"
)
_LONGEST_RANGE = 10_000  # tokens

# A kind and a text. The kind is a group of _TOKEN, "section", or "" at the end.
_Token = tuple[str, str]


def is_lp(head: str) -> bool:
    """Tell whether text begins with an objective or with constraints."""
    headers = (_HEADER.match(content) for _, content in islice(_contents(head), 1))
    firsts = "minimize", "maximize", "several", "rows"
    return any(header and header.lastgroup in firsts for header in headers)


def _contents(text: str) -> Iterator[tuple[int, str]]:
    for line, whole in numbered_lines(text):
        if (content := whole.partition("\\")[0]).strip():
            yield line, content


class Tokens(Cursor):
    """A file's tokens, read a line at a time.

    Attributes
    ----------
    kind, text : str
        The kind and the text of the next token.
    line : int
        Its line.
    starts_line : bool
        Whether it is the first on that line.
    """

    def __init__(self, text: str, model: FileModel) -> None:
        super().__init__()
        self._file, self._lines, self._model = text, _contents(text), model
        self._section = self._header = self._previous = ""
        self._listed: set[tuple[str, str]] = set()  # keywords taken for names
        self._on_line: list[_Token] = []
        self._position = 0
        self.kind, self.text, self.starts_line = "", "", True
        self.take()

    def take(self) -> str:
        """Return the next token's text, and move past it."""
        text = self.text
        self._position += 1
        self.starts_line = self._position >= len(self._on_line)
        if self.starts_line:
            self._read_line()
        self.kind, self.text = self._on_line[self._position]
        return text

    def expect(self, kind: str, wanted: str) -> str:
        """Take a token that must be of some kind."""
        if self.kind != kind:
            raise self.error(wanted)
        return self.take()

    def skip(self, symbol: str) -> bool:
        """Take the next token if it is this symbol."""
        return self.text == symbol and self.kind == "symbol" and bool(self.take())

    def only_number_is_left(self) -> bool:
        """Tell whether the rest of the line is a number, with or without a sign."""
        rest = self._on_line[self._position : self._position + 3]
        return [kind for kind, _ in rest] in (["number"], ["sign", "number"])

    def begins_range(self) -> bool:
        """Tell whether a comparison follows the next token, and later another."""
        rest = self._on_line[self._position + 1 : self._position + _LONGEST_RANGE]
        kinds = [kind for kind, _ in rest]
        return kinds[:1] == ["comparison"] and "comparison" in kinds[1:]

    def error(self, wanted: str, hint: str = "") -> LineError:
        """Explain why the next token cannot be read."""
        texts = {text for _, text in self._on_line}
        if not self.kind:
            return self.cut_short(wanted)
        if "::" in texts or (wanted == "a number" and self.text in ("S1", "S2")):
            return self.unsupported("SOS constraints")
        if texts & {"->", "<->"}:
            return self.unsupported("indicator constraints")
        if self.text == ",":
            hint = COMMA_HINT
        found = self._header if self.kind == "section" else self.text
        return self.unexpected(wanted, found, hint=hint)

    def _read_line(self) -> None:
        self._position = 0
        self.line, content = next(self._lines, (self.line, ""))
        self._on_line, self._previous = self._split(content) or [("", "")], content

    def _split(self, content: str) -> list[_Token]:
        tokens, start = [], 0
        if (header := _HEADER.match(content)) and self._is_header(header):
            self._section, self._header = str(header.lastgroup), header[0].strip()
            tokens, start = [("section", self._section)], header.end()
        if ":" in content and (label := _LABEL.match(content, start)):
            tokens.append(("label", label[1]))
            start = label.end()
        for match in _TOKEN.finditer(content, start):
            tokens.append((str(match.lastgroup), match["name"] or match[0]))
        return tokens

    def _is_header(self, header: re.Match[str]) -> bool:
        """Tell whether a word is a keyword, and not a name that is spelt like one."""
        section, content = str(header.lastgroup), header.string
        word, rest = header[section], content[header.end() :].strip()
        is_variable = all(name in self._model.variables for name in word.split())
        is_in_list = is_variable and self._section in ("integers", "binaries")
        if not self._section or (len(word.split()) > 1 and not is_in_list):
            return True
        is_after_operator = self.kind == "sign" or self.text == "*"
        if is_after_operator or _AFTER_NAME.match(rest):
            return False
        is_in_objective = self._section in ("minimize", "maximize")
        if ":" in header[0]:
            return section == "rows" and is_in_objective
        if is_variable and (
            content[0].isspace() or (is_in_list and self._continues_list(word))
        ):
            return False
        may_precede_sign = section == "bounds" or (
            section == "rows" and is_in_objective
        )
        return may_precede_sign or not rest.startswith(("+", "-"))

    def _continues_list(self, word: str) -> bool:
        """Tell whether an unindented variable is an entry, as PuLP and CBC list it."""
        self._lines, ahead = tee(self._lines)
        after = next(ahead, (0, " "))[1]
        is_first = self._on_line[-1][0] == "section"
        is_at_margin = self._on_line[0][0] != "section" and self._previous[0].strip()
        is_repeat = (self._section, word) in self._listed
        if is_repeat or after[0].isspace() or not (is_first or is_at_margin):
            return False
        # Writers that indent their objective, such as HiGHS, may leave a list empty.
        indents = next(islice(_contents(self._file), 1, None))[1][0].isspace()
        is_name = not (is_first and indents and _HEADER.match(after))
        self._listed.add((self._section, word))
        self._model.warn_later(
            self.line,
            f"{word} is both a variable and a keyword, and is read as the "
            f"{'variable' if is_name else 'keyword'} here. Some solvers read it "
            "otherwise. To settle it, rename the variable.",
        )
        return is_name
