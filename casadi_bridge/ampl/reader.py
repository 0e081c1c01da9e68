"""An NL file as numbers and expressions, after Gay, Writing .nl Files."""

from __future__ import annotations

import math
import os
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from casadi_bridge.ampl.header import Header, open_nl
from casadi_bridge.ampl.operators import (
    ANY_NUMBER,
    OPERATORS,
    PIECEWISE,
    SUM,
    SYNONYMS,
    TIMES,
    UNSUPPORTED,
    Call,
    Expression,
)
from casadi_bridge.ampl.scanners import CUT_SHORT, NlError, Scanner
from meritlag.linalg.arrays import Vector
from meritlag.model.wording import plain

VARIABLE, ROW, OBJECTIVE = 0, 1, 2
"""What a suffix is on."""
REAL_SUFFIX = 4
_SOS_SUFFIXES = ("sosno", "sos")
_CALLS = {code: Call(code, operator.operands) for code, operator in OPERATORS.items()}
_CALLS |= {code: _CALLS[same] for code, same in SYNONYMS.items()}

Pairs = tuple[list[int], list[float]]


@dataclass(frozen=True)
class NlModel:
    """A function is a row or, with the number after the last row's, the objective."""

    header: Header
    functions: list[Expression]
    linear: tuple[Sequence[int], Sequence[int], Sequence[float]]
    """The function, variable and coefficient of each linear term."""
    defined: dict[int, Expression]
    """Defined variables by index. Each depends only on those before it."""
    maximise: bool
    bounds: Vector
    limits: Vector
    """The lower ones above the upper ones, as `bounds` has them."""
    start: Vector
    duals: Vector
    suffixes: dict[tuple[str, int], Pairs]

    def suffix(self, name: str, on: int) -> Vector:
        """Return a suffix's values, with 0 where it has none."""
        size = (self.header.variables, self.header.rows, 1)[on]
        return _spread(self.suffixes.get((name, on), ([], [])), size)


def read_nl(path: str, relax_integrality: bool = False) -> NlModel:
    """Read a file, or raise a ValueError of one line that names it."""
    place = ""
    try:
        with open(path, "rb") as file:
            header, scanner = open_nl(file)
            _check(header, os.path.getsize(path) if file.seekable() else math.inf)
            if header.integers and not relax_integrality:
                raise NlError(
                    f"The model has integer variables ({header.integers:,}), and meritlag solves "
                    "continuous problems. Fix them, or pass relax_integrality=yes"
                )
            reader = _Reader(header, scanner)
            try:
                reader.read_segments()
            except NlError:
                place = f", {scanner.place}"
                raise
            return reader.model()
    except (NlError, UnicodeError) as error:
        raise ValueError(f"{path}{place}: {error}.") from None
    except OSError as error:
        raise ValueError(f"{path}: The file cannot be read: {error.strerror}.") from None


def _check(header: Header, size: float) -> None:
    claims = {
        "variables": header.variables,
        "rows": header.rows,
        "objectives": header.objectives,
        "defined variables": header.defined,
        "linear terms": header.jacobian_entries + header.gradient_entries,
    }
    for what, count in claims.items():
        if count > size:  # each takes a byte at least
            raise NlError(f"The header claims {count:,} {what}, but the file has {size:,} bytes")
    if header.logical_rows:
        raise NlError("Logical constraints are not supported")
    if header.complementary_rows:
        raise NlError("Complementarity constraints are not supported")
    if header.objectives > 1:
        raise NlError(f"The model has {header.objectives} objectives. Drop all but one")


def _spread(pairs: Pairs, size: int) -> Vector:
    vector = np.zeros(size)
    vector[pairs[0]] = pairs[1]
    return vector


def _index(index: int, count: int, of: str) -> int:
    if not 0 <= index < count:
        raise NlError(f"There is no {of} {index}: the header has {count}")
    return index


class _Reader:
    def __init__(self, header: Header, scanner: Scanner):
        self._header, self._scanner = header, scanner
        self._n, self._m = header.variables, header.rows
        self._segments: dict[str, Any] = {}
        """What each segment held, by its letter and number."""
        self._defined: dict[int, Expression] = {}
        self._suffixes: dict[tuple[str, int], Pairs] = {}
        self._functions, self._columns, self._coefficients = array("q"), array("q"), array("d")
        self._maximise = False

    def read_segments(self) -> None:
        readers: dict[str, Callable[[], None]] = {
            "C": self._row,
            "O": self._objective,
            "V": self._defined_variable,
            "J": lambda: self._linear_part("J", self._m, "row", 0),
            "G": lambda: self._linear_part("G", self._header.objectives, "objective", self._m),
            "b": lambda: self._keep("b", self._limits(self._n)),
            "r": lambda: self._keep("r", self._limits(self._m)),
            "x": lambda: self._start("x", self._n, "variable"),
            "d": lambda: self._start("d", self._m, "row"),
            "k": self._column_lengths,
            "S": self._suffix,
            "F": self._imported_function,
        }
        while letter := self._scanner.letter():
            if letter not in readers:
                raise NlError(f"No segment starts with {letter!a}")
            readers[letter]()

    def model(self) -> NlModel:
        """Check that nothing is missing. Only then does the header decide any size."""
        header = self._header
        functions = [self._kept(f"C{row}") for row in range(self._m)]
        functions.append(self._kept("O0") if header.objectives else [0.0])
        bounds = self._kept("b") if self._n else []
        limits = self._kept("r") if self._m else []
        claimed = header.jacobian_entries + header.gradient_entries
        if len(self._columns) != claimed:
            raise NlError(
                f"The header claims {claimed:,} terms in the segments J and G, but they have "
                f"{len(self._columns):,}: the file is cut short or damaged"
            )
        return NlModel(
            header=header,
            functions=functions,
            linear=(self._functions, self._columns, self._coefficients),
            defined=self._defined,
            maximise=self._maximise,
            bounds=np.reshape(bounds, (-1, 2)).T,
            limits=np.reshape(limits, (-1, 2)).T,
            start=_spread(self._segments.get("x", ([], [])), self._n),
            duals=_spread(self._segments.get("d", ([], [])), self._m),
            suffixes=self._suffixes,
        )

    def _keep(self, name: str, contents: Any) -> None:
        if name in self._segments:
            raise NlError(f"The segment {name}, which ends here, came before")
        self._segments[name] = contents

    def _kept(self, name: str) -> Any:
        if name not in self._segments:
            raise NlError(f"The segment {name} is missing: the file is cut short or damaged")
        return self._segments[name]

    def _row(self) -> None:
        row = _index(self._scanner.field("i"), self._m, "row")
        self._keep(f"C{row}", self._expression())

    def _objective(self) -> None:
        number, sense = self._scanner.fields("ii")
        _index(number, self._header.objectives, "objective")
        if sense not in (0, 1):
            raise NlError(f"An objective's sense is 0 or 1, not {sense}")
        self._maximise = bool(sense)
        self._keep(f"O{number}", self._expression())

    def _defined_variable(self) -> None:
        index, count, _ = self._scanner.fields("iii")
        _index(index - self._n, self._header.defined, "defined variable")
        tokens: Expression = [Call(SUM, count + 1)] if count else []
        known = self._n + self._header.defined
        for column, coefficient in zip(*self._pairs(count, known, "variable"), strict=True):
            tokens += _CALLS[TIMES], coefficient, self._variable(column)
        tokens += self._expression()
        self._keep(f"V{index}", None)
        self._defined[index] = tokens

    def _linear_part(self, letter: str, among: int, of: str, first: int) -> None:
        number, count = self._scanner.fields("ii")
        function = first + _index(number, among, of)
        columns, coefficients = self._pairs(count, self._n, "variable")
        self._keep(f"{letter}{number}", None)
        self._functions.extend([function] * count)
        self._columns.extend(columns)
        self._coefficients.extend(coefficients)

    def _start(self, letter: str, among: int, of: str) -> None:
        self._keep(letter, self._pairs(self._scanner.field("i"), among, of))

    def _column_lengths(self) -> None:
        count, expected = self._scanner.field("i"), max(self._n - 1, 0)
        if count not in (self._n - 1, expected):
            raise NlError(f"The segment k must have {expected} entries, not {count}")
        for _ in range(count):
            self._scanner.record("i")

    def _suffix(self) -> None:
        kind, count, name = self._scanner.fields("iis")
        on = kind % REAL_SUFFIX
        among = (self._n, self._m, self._header.objectives, 1)[on]
        of = ("variable", "row", "objective", "problem")[on]
        pairs = self._pairs(count, among, of, "id" if kind & REAL_SUFFIX else "ii")
        if name in _SOS_SUFFIXES and on == VARIABLE and any(pairs[1]):
            raise NlError("Special ordered sets are not supported")
        self._suffixes[name, on] = pairs

    def _imported_function(self) -> None:
        *_, name = self._scanner.fields("iiis")
        raise NlError(
            f"Imported functions, such as '{plain(name)}', are not supported. From Pyomo, "
            "SolverFactory('meritlag') calls them"
        )

    def _pairs(self, count: int, among: int, of: str, kinds: str = "id") -> Pairs:
        if count < 0:
            raise NlError(f"A segment cannot have {count} entries")
        indices, values, record = [], [], self._scanner.record
        for _ in range(count):
            index, value = record(kinds)
            if not abs(value) < math.inf or (kinds == "ii" and abs(value) > np.iinfo("i").max):
                raise NlError(f"Expected a finite number, but found {plain(value)}")
            indices.append(_index(index, among, of))
            values.append(value)
        return indices, values

    def _limits(self, count: int) -> list[float]:
        scanner, limits = self._scanner, []
        scanner.fields("")
        for _ in range(count):
            match scanner.letter():
                case "0":
                    lower, upper = scanner.fields("dd")
                case "1":
                    lower, upper = -math.inf, scanner.field("d")
                case "2":
                    lower, upper = scanner.field("d"), math.inf
                case "3":
                    scanner.fields("")
                    lower, upper = -math.inf, math.inf
                case "4":
                    lower = upper = scanner.field("d")
                case "5":
                    raise NlError("Complementarity constraints are not supported")
                case other:
                    raise NlError(f"No kind of limit is {other!a}" if other else CUT_SHORT)
            if not (lower < math.inf and upper > -math.inf):
                raise NlError(f"No number lies between the limits {lower} and {upper}")
            limits += [lower, upper]
        return limits

    def _variable(self, index: int) -> int:
        if not (0 <= index < self._n or index in self._defined):
            raise NlError(f"The variable {index} does not exist, or is not yet defined")
        return index

    def _expression(self) -> Expression:
        """Count the operands that are still owed: a recursion would limit the depth."""
        tokens, owed, next_token, read = [], 1, self._scanner.token, self._token
        while owed:
            tokens.append(token := next_token(read))
            owed += token.operands - 1 if type(token) is Call else -1
        return tokens

    def _token(self, letter: str) -> Call | int | float:
        scanner = self._scanner
        match letter:
            case "v":
                return self._variable(scanner.field("i"))
            case "o":
                return self._call(scanner.opcode())
            case "n":
                if math.isnan(number := scanner.field("d")):
                    raise NlError("A constant is not a number")
                return number
            case "s" | "l":  # through text, a huge integer becomes infinite and raises nothing
                return float(str(scanner.short() if letter == "s" else scanner.field("i")))
            case "f" | "h":
                raise NlError("Imported functions and strings are not supported")
        raise NlError(f"No expression starts with {letter!a}" if letter else CUT_SHORT)

    def _call(self, code: int) -> Call:
        if code not in _CALLS:
            if code in UNSUPPORTED:
                raise NlError(f"The operator o{code} ({UNSUPPORTED[code]}) is not supported")
            raise NlError(f"There is no operator o{code}")
        call = _CALLS[code]
        if call.operands != ANY_NUMBER:
            return call
        [count] = self._scanner.record("i")
        if count < 1:
            raise NlError(f"The operator o{code} cannot have {count} operands")
        return Call(code, 2 * count if code == PIECEWISE else count)
