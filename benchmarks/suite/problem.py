"""A benchmark problem, its file, and a check of an answer that trusts no solver."""

import gzip
import json
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

SUFFIX = ".json.gz"
# JSON has no infinity, so a file holds null for an absent limit.
ABSENT = {"x0": 0.0, "p": 0.0, "lbx": -np.inf, "ubx": np.inf, "lbg": -np.inf, "ubg": np.inf}
SOLVED_BELOW = 1e-6
# A solver that sees other units cannot aim at a tolerance in the first ones.
SOLVED_IN_OTHER_UNITS_BELOW = 1e-4


@dataclass(frozen=True)
class Units:
    """The size of a new unit, in the first one, for each variable, each row and the objective."""

    x: np.ndarray
    g: np.ndarray
    f: float

    @classmethod
    def random(cls, problem, seed):
        n = problem.nlp["x"].numel()
        sizes = 10 ** np.random.default_rng(seed).uniform(-6, 6, n + problem.nlp["g"].numel() + 1)
        return cls(sizes[:n], sizes[n:-1], float(sizes[-1]))

    def restore(self, answer):
        """Return an answer in the first units."""
        factors = {"x": self.x, "lam_x": self.f / self.x, "lam_g": self.f / self.g}
        return {key: answer[key].full().ravel() * factor for key, factor in factors.items()}


@dataclass(frozen=True)
class Problem:
    """The arguments of `nlpsol` (x, p, f, g) and those of a solve (the keys of ABSENT)."""

    nlp: dict
    inputs: dict

    @classmethod
    def load(cls, path):
        record = json.loads(gzip.decompress(path.read_bytes()))
        function = ca.Function.deserialize(record["nlp"])
        x, p = ca.SX.sym("x", function.size1_in(0)), ca.SX.sym("p", function.size1_in(1))
        f, g = function(x, p)
        inputs = {
            key: np.array([absent if v is None else v for v in record.get(key, [])], dtype=float)
            for key, absent in ABSENT.items()
        }
        return cls({"x": x, "p": p, "f": f, "g": g}, inputs)

    def save(self, path):
        record = {
            key: [value if np.isfinite(value) else None for value in values.tolist()]
            for key, values in self.inputs.items()
        }
        record["name"] = path.name.removesuffix(SUFFIX)
        record["nlp"] = ca.Function("nlp", self.nlp, ["x", "p"], ["f", "g"]).serialize()
        draft = path.with_suffix(".part")  # an interrupted run leaves no half file
        draft.write_bytes(gzip.compress(json.dumps(record).encode(), mtime=0))
        draft.replace(path)

    def with_moved_start(self, seed):
        """Move each entry of the start by up to a fifth of itself, or of 0.1."""
        x0 = self.inputs["x0"]
        noise = np.random.default_rng(seed).uniform(-0.2, 0.2, x0.size)
        return replace(self, inputs=self.inputs | {"x0": x0 + noise * np.maximum(abs(x0), 0.1)})

    def in_units(self, units):
        x, p = ca.SX.sym("x", units.x.size), self.nlp["p"]
        f, g = ca.substitute([self.nlp["f"], self.nlp["g"]], [self.nlp["x"]], [x * units.x])
        sizes = dict.fromkeys(("x0", "lbx", "ubx"), units.x) | {"lbg": units.g, "ubg": units.g}
        return Problem(
            {"x": x, "p": p, "f": f / units.f, "g": ca.vec(g) / units.g},
            {key: values / sizes.get(key, 1.0) for key, values in self.inputs.items()},
        )

    def check(self, answer, p=None):
        """Return the objective, and the worst of infeasibility, stationarity and complementarity.

        Each residual is relative to the terms that cancel in it, and absolute below 1.
        """
        x, lam_x, lam_g = (ca.DM(answer[key]).full().ravel() for key in ("x", "lam_x", "lam_g"))
        values = self._terms(x, self.inputs.get("p", []) if p is None else p, lam_g)
        (f,), g, gradient, pull = (ca.densify(value).full().ravel() for value in values)

        value, lam = np.r_[x, g], np.r_[lam_x, lam_g]
        lower = np.r_[self.inputs["lbx"], self.inputs["lbg"]]
        upper = np.r_[self.inputs["ubx"], self.inputs["ubg"]]
        size = np.maximum(1.0, abs(value))
        infeasibility = np.max(np.maximum(lower - value, value - upper) / size)

        force = max(1.0, abs(gradient).max(), abs(lam).mean())
        stationarity = abs(gradient + pull + lam_x).max() / force
        gap = np.clip(np.where(lam > 0, upper - value, value - lower) / size, 0.0, 1.0)
        complementarity = np.max(abs(lam) * gap) / max(force, abs(f))
        error = np.max([infeasibility, stationarity, complementarity])
        return float(f), float(error) if np.isfinite([error, f]).all() else np.inf

    @cached_property
    def _terms(self):
        x, p, f, g = (self.nlp[key] for key in "xpfg")
        lam = type(x).sym("lam", g.numel())
        pull = ca.gradient(ca.dot(lam, g) + 0 * f, x)
        return ca.Function("check", [x, p, lam], [f, g, ca.gradient(f, x), pull])
