"""NL files from lists of records, in each spelling, and the SOL files that answer them."""

import struct

import numpy as np
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from casadi_bridge.ampl.command import main
from casadi_bridge.ampl.names import Names
from casadi_bridge.ampl.problem import NlProblem
from casadi_bridge.ampl.reader import read_nl

SPELLINGS = ["text", "little", "big", "short opcodes"]


def o(code, *operands, counted=False):
    """An operator. An operand is a list of records, a variable's index, or a float."""
    count = [("", len(operands))] if counted else []
    return [("o", code), *count, *(record for each in operands for record in records_of(each))]


def records_of(operand):
    return operand if type(operand) is list else [("v" if type(operand) is int else "n", operand)]


def pairs(letter, *numbers, of):
    return [(letter, *numbers, len(of)), *(("", index, float(v)) for index, v in of.items())]


def suffix(name, on, values):
    return [("S", 4 + on, len(values), name), *(("", k, float(v)) for k, v in values.items())]


def nl(records, n, m=0, spelling="text", changes=None):
    """Return a file's bytes. `changes` replaces lines of the header, by their numbers."""

    def total(letter):
        return sum(record[2] for record in records if record[0] == letter)

    letters = [record[0] for record in records]
    kind = {"text": "g", "short opcodes": "z"}.get(spelling, "b")
    order = {"text": 0, "big": 2}.get(spelling, 1)
    header = {
        1: f"{kind}3 1 1 0\t# problem",
        2: f" {n} {m} {letters.count('O')} 0 0",
        3: f" {m} 1",
        4: " 0 0",
        5: f" {n} {n} {n}",
        6: f" 0 0 {order} 1",
        7: " 0 0 0 0 0",
        8: f" {total('J')} {total('G')}",
        9: " 0 0",
        10: f" {letters.count('V')} 0 0 0 0",
    } | (changes or {})
    body = (_text(r) if spelling == "text" else _binary(r, spelling) for r in records)
    return "".join(f"{line}\n" for line in header.values()).encode() + b"".join(body)


def _text(record):
    letter, *fields = record
    return f"{letter}{' ' * letter.isdigit()}{' '.join(map(str, fields))}\n".encode()


def _binary(record, spelling):
    letter, *fields = record
    order, data = ">" if spelling == "big" else "<", letter.encode()
    short = letter == "s" or (letter == "o" and spelling == "short opcodes")
    for field in fields:
        if type(field) is str:
            data += struct.pack(f"{order}i", len(field)) + field.encode()
        else:
            kind = "d" if type(field) is float else "h" if short else "i"
            data += struct.pack(order + kind, field)
    return data


def free(letter, count):
    return [(letter,), *[("3",)] * count]


def disc(maximise=False):
    """The point of the unit disc nearest to (3, 4), with x0 <= 0.28 and x1 >= -1.

    It is (0.28, 0.96). From 2 (x - p) + 2 lam x + z = 0: lam = 19/6, and z = 11/3 for x0.
    """
    cost = o(0, o(77, 2), o(5, o(0, 1, [("s", -4)]), [("l", 2)]))
    return [
        *suffix("unknown", 1, {0: 2}),
        *[("S", 0, 1, "sstatus"), ("", 1, 3)],
        *[("V", 2, 1, 0), ("", 0, 1.0), ("n", -3.0)],
        *[("C", 0), *o(54, o(2, 0, 0), o(76, 1, 2.0), 0.0, counted=True)],
        *[("O", 0, int(maximise)), *(o(16, cost) if maximise else cost)],
        *pairs("x", of={0: 0.1, 1: 0.5}),
        *[("r",), ("1", 1.0), ("b",), ("0", -2.0, 0.28), ("2", -1.0), ("k", 1), ("", 1)],
        *pairs("J", 0, of={0: 0, 1: 0}),
        *pairs("G", 0, of={0: 0, 1: 0}),
    ]


def problem_of(path, data, variable_factors=1.0, function_factors=1.0):
    path.write_bytes(data)
    model = read_nl(str(path))
    n, m = model.header.variables, model.header.rows
    factors = np.ones(n) * variable_factors, np.ones(m + 1) * function_factors
    return NlProblem(model, Names(str(path), model.header), *factors)


def run(folder, data, *arguments):
    """Run the command on these bytes, and return the SOL file as Pyomo reads it."""
    (folder / "model.nl").write_bytes(data)
    assert main([str(folder / "model"), *arguments]) == 0
    with open(folder / "model.sol", encoding="utf-8") as file:
        return parse_asl_sol_file(file)
