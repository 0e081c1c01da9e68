"""Derivatives of a translated model in its parameters, without translating it again.

The constants that depend on a parameter are lifted into variables, after the n true ones.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meritlag.kernels.operations import CODES
from meritlag.linalg.arrays import Mask, Vector
from meritlag.sensitivity.point import NoSensitivity
from pyomo_meritsolver.translation.constants import Constants
from pyomo_meritsolver.translation.problem import ModelProblem
from pyomo_meritsolver.translation.recording import Recorder, Tape

_TESTS = {"less", "at_most", "equal", "unequal", "both"}


class Derivatives:
    """Those of a tape's outputs at a point."""

    def __init__(self, tape: Tape, constants: Sequence[float], at: Vector):
        self._at, self._n, m = at, at.size, tape.outputs.size
        # A gradient is dense, so every output becomes a row, under an objective of slot 0.
        outputs = np.concatenate(([0], tape.outputs))
        problem = self._problem = ModelProblem(tape._replace(outputs=outputs), [], [])
        problem.set_parameters(problem.parameters(constants, np.ones(m + 1), np.ones(at.size)))
        slopes = problem.evaluate(at)[3]
        self.jacobian = csr_array((slopes, problem.jacobian_pattern()), (m, at.size))

    def hessian(self, weights: Vector) -> Any:
        """Return that of the rows' weighted sum. Only its off-diagonal blocks are to be used."""
        problem = self._problem
        if not problem.has_hessian():
            raise NoSensitivity("Too many parameters sit in one nonlinear term. Ask for fewer.")
        entries = problem.hessian(self._at, 0.0, weights)
        triangle = csr_array((entries, problem.hessian_pattern()), (self._n, self._n))
        return triangle + triangle.T


class Dependence:
    """Which constants move with which parameters, and how fast."""

    def __init__(self, constants: Constants, parameters: Sequence[Any]):
        self._constants, self._count = constants, len(parameters)
        column = {id(parameter): k for k, parameter in enumerate(parameters)}
        sources = constants._sources.items()
        self._seeds = {slot: column[id(source)] for slot, source in sources if id(source) in column}
        moving = set(self._seeds)
        self._formulas = {}
        for slot, (op, args) in constants._formulas.items():
            if moving.isdisjoint(args) or op in _TESTS:
                continue
            # A power of 0 stays 0, though the formula for its slope has log(0) in it.
            if op != "power" or args[0] in moving or constants.values[args[0]] != 0:
                moving.add(slot)
                self._formulas[slot] = op, args
        self.moving: Mask = np.zeros(len(constants.values), bool)
        self.moving[list(moving)] = True

    def folded(self) -> Mask:
        """Say which parameters left the translation in places, as a factor of 0 does."""
        answers = self._constants._answers.items()
        lost = {slot for (slot, number), was in answers if was and number in (0, 1)}
        for slot, (_, args) in reversed(self._formulas.items()):
            if slot in lost:
                lost.update(args)
        folded = np.zeros(self._count, bool)
        folded[[column for slot, column in self._seeds.items() if slot in lost]] = True
        return folded

    def slopes(self) -> Any:
        """Return the sparse derivative of each constant in each parameter."""
        constants, recorder = self._constants, Recorder(self._constants)
        steps = {slot: recorder.variable() for slot in self._seeds}
        seeds = list(steps.values())
        for slot, (op, args) in self._formulas.items():
            steps[slot] = recorder.apply(op, [steps.get(arg, arg) for arg in args])
        tape, _ = recorder.tape(list(steps.values()), seeds)
        at = np.array([constants.values[slot] for slot in self._seeds])
        found = Derivatives(tape, constants.values, at).jacobian.tocoo()
        slots, columns = (np.array(list(each), np.intp) for each in (steps, self._seeds.values()))
        places = slots[found.row], columns[found.col]
        return csr_array((found.data, places), (self.moving.size, self._count))

    def derivatives(self, tape: Tape, x: Vector) -> Derivatives:
        """Return the derivatives in x followed by the constants."""
        values = self._constants.values
        # The constants that do not move go to a register that nothing reads.
        idle = tape.constants.size + len(tape.lines)
        lines = np.vstack((tape.lines, [[CODES["ASSIGN"], idle, idle, idle]]))
        lifted = np.where(self.moving, np.arange(self.moving.size), idle)
        tape = tape._replace(lines=lines, variables=np.concatenate((tape.variables, lifted)))
        return Derivatives(tape, values, np.concatenate((x, values[: self.moving.size])))
