"""The problem sets, and their files.

A set is a table in models/sets.py, or a list in names/. There a question mark follows a problem
that no solver tried has solved.
"""

import re
from pathlib import Path

from tqdm import tqdm

from benchmarks.suite import cutest, power_flow
from benchmarks.suite.models import sets
from benchmarks.suite.problem import SUFFIX

CACHE = Path(__file__).parents[1] / ".cache"
SETS = {
    path.stem: [line.split() for line in path.read_text().splitlines()]
    for path in sorted((Path(__file__).parent / "names").glob("*.txt"))
} | {title: [[name] for name in table] for title, table in sets.MODELLED.items()}
KNOWN_SOLVABLE = {name for lines in SETS.values() for name, *doubt in lines if not doubt}


def problem_files(source, only="", cache=CACHE):
    """Return the files, by name, of a folder or of a set.

    Those of a set are made on first use, or every time if the models are ours and so may change.
    """
    if source not in SETS:
        found = {path.name.removesuffix(SUFFIX): path for path in Path(source).glob(f"*{SUFFIX}")}
        return {name: found[name] for name in sorted(found) if re.search(only, name)}
    folder = cache / source
    files = {name: folder / (name + SUFFIX) for name, *_ in SETS[source] if re.search(only, name)}
    ours = source in sets.MODELLED
    if missing := [name for name, path in files.items() if ours or not path.exists()]:
        folder.mkdir(parents=True, exist_ok=True)
        build = sets.build if ours else power_flow.build if source == "opf" else cutest.build
        for name in tqdm(missing, desc=f"building {source}", disable=None):
            try:
                build(name).save(files[name])
            except Exception as error:  # the tables count the problems, so a gap shows
                tqdm.write(f"{name} is left out: {type(error).__name__}: {error}")
                del files[name]
    return files
