"""What `nlpsol` adds to a call, beyond the solve itself and any CasADi Function of that shape.

The solve is replaced by one that returns a stored result, since its own noise would swamp the rest.
"""

import timeit

import casadi as ca

import casadi_bridge


def microseconds(function, inputs):
    return 1e6 * min(timeit.repeat(lambda: function(**inputs), number=200, repeat=25)) / 200


def main():
    print("variables  plain Function  nlpsol  added (microseconds a call)")
    for n in (2, 200, 2000):
        x, p = ca.SX.sym("x", n), ca.SX.sym("p", 2)
        nlp = {"x": x, "p": p, "f": ca.sumsqr(x) + ca.dot(p, x[:2]), "g": ca.diff(x)}
        quiet = {"print_time": False, "meritlag.print_level": 0}
        solver = casadi_bridge.nlpsol("s", "meritlag", nlp, quiet)
        inputs = {name: ca.DM.ones(solver.sparsity_in(name)) for name in ("x0", "p", "ubg")}
        solver(**inputs)
        result = solver.result()
        solver._runner.solver.solve = lambda result=result, **_: result

        symbols = [ca.MX.sym(name, solver.sparsity_in(name)) for name in solver.name_in()]
        outputs = [ca.MX.ones(solver.sparsity_out(name)) for name in solver.name_out()]
        plain = ca.Function("plain", symbols, outputs, solver.name_in(), solver.name_out())
        floor, ours = microseconds(plain, inputs), microseconds(solver, inputs)
        print(f"{n:9} {floor:15.0f} {ours:7.0f} {ours - floor:6.0f}")


if __name__ == "__main__":
    main()
