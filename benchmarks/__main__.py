"""Measure meritlag beside Ipopt, check every answer, and print the tables of docs/benchmarks.md.

    python -m benchmarks
    python -m benchmarks cutest_small@1 --only '^HS' --solvers meritlag:method=alm ipopt

A job is one of:
    flowsheets, trajectories                           a set of models in physical units
    cutest_small, cutest_large, opf, overdetermined    a problem set, built on first use
    a folder                                           ready problem files (*.json.gz)
    any of those with @SEED                            the same from randomly moved starts
    a .json file                                       saved results, to score and draw again
    mpc, mpc_no_multipliers                            the closed loop, with and without them
    scaling                                            growth with size
"""

import argparse
import json
import re
from pathlib import Path

from benchmarks.suite import growth, mpc, performance_profile, scores, side_by_side, solvers
from benchmarks.suite.catalogue import CACHE, SETS, problem_files

LOOPS = {"mpc": True, "mpc_no_multipliers": False}
PUBLISHED = ["flowsheets", "trajectories", "cutest_small", "cutest_large", "opf", "overdetermined"]
PUBLISHED += [*LOOPS, "scaling"]
PUBLISHED += [f"{name}@{seed}" for name in ("flowsheets", "trajectories") for seed in (1, 2)]


def split(job):
    """Return the source and the seed."""
    seeded = re.fullmatch(r"(.*)@(\d+)", job)
    return (seeded[1], int(seeded[2])) if seeded else (job, None)


def seed_number(text):
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"a seed is a whole number from 0, not {text!r}")
    return int(text)


def parse(argv):
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("jobs", nargs="*", default=PUBLISHED, help="default: all that is published")
    add("--solvers", nargs="+", default=["meritlag", "ipopt"], help="ratios are to the last")
    add("--only", default="", help="a regular expression for the problems' names")
    add("--limit", type=float, default=20, help="seconds for one problem (default: 20)")
    add("--start-seed", type=seed_number, help="move the starts of each set that has no @SEED")
    add("--units-seed", type=seed_number, help="pose each set in random units from 1e-6 to 1e6")
    add("--sizes", nargs="+", type=int, default=growth.SIZES, help="variables in scaling")
    add("--out", type=Path, default=CACHE / "results", help="folder for results and the profile")
    arguments = parser.parse_args(argv)
    for job in arguments.jobs:
        source = split(job)[0]
        saved = job.endswith(".json") and Path(job).is_file()
        if not (job in (*LOOPS, "scaling") or saved or source in SETS or Path(source).is_dir()):
            parser.error(f"{job!r} is not a job; see --help")
    for solver in arguments.solvers:
        try:
            solvers.warm_up(solver)
        except (ValueError, RuntimeError) as error:
            parser.error(str(error))
    return arguments


def print_table(title, rows):
    def line(cells):
        return f"| {' | '.join(f'{c:.4g}' if isinstance(c, float) else str(c) for c in cells)} |"

    body = [line(row.values()) for row in rows]
    print(
        f"\n## {title}\n", line(rows[0]), "|---" * len(rows[0]) + "|", *body, sep="\n", flush=True
    )


def print_scores(title, results):
    *others, baseline = entrants = scores.solvers_of(results)
    print_table(title, [{"solver": solver} | scores.score(results, solver) for solver in entrants])
    for solver in others:
        for how, names in scores.baseline_ahead(results, solver).items():
            if names:
                print(f"\nBeside {solver}, {baseline} {how}: {', '.join(names)}.", flush=True)


def results_of(job, arguments):
    """Return the job's title, and {problem: {solver: result}}."""
    if job.endswith(".json"):
        return Path(job).stem, json.loads(Path(job).read_text())
    (source, seed), title = split(job), Path(job).name
    if seed is None and (seed := arguments.start_seed) is not None:
        title += f"@{seed}"
    if arguments.units_seed is not None:
        title += f"@units{arguments.units_seed}"
    files = problem_files(source, arguments.only)
    results = side_by_side.run(
        title, files, arguments.solvers, seed, arguments.limit, arguments.units_seed
    )
    (arguments.out / f"{title}.json").write_text(json.dumps(results, indent=1))
    return title, results


def main(argv=None):
    arguments = parse(argv)
    arguments.out.mkdir(parents=True, exist_ok=True)
    profiled = {}
    for job in arguments.jobs:
        if job in LOOPS:
            print_table(job, mpc.run(arguments.solvers, multipliers=LOOPS[job]))
        elif job == "scaling":
            print_table(job, growth.run(arguments.solvers, arguments.sizes))
        else:
            title, results = results_of(job, arguments)
            if not results:
                print(f"\n{title}: no problem matches.")
                continue
            print_scores(title, results)
            # Ipopt refuses the overdetermined set, and a seed would only repeat a picture.
            if len(arguments.jobs) == 1 or not ("@" in title or title == "overdetermined"):
                profiled[title] = results
    if profiled:
        performance_profile.draw(profiled, arguments.out / "profile.png")
        print(f"\nThe performance profile is {arguments.out / 'profile.png'}")


if __name__ == "__main__":
    main()
