"""Break each safety rule in turn, in a copy of the project, and see that the tests notice.

    python scripts/mutate_safety.py [WORDS]

With WORDS, only the rules whose names contain them. Fails if the tests pass with any rule broken.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from _mutations import MUTATIONS, Mutation

_ROOT = Path(__file__).resolve().parents[1]
_COPIED = ("station", "sim_backend", "drivers", "calibration", "tests")
_TESTS = (
    "safety",
    "arbiter",
    "outputs",
    "guard_edges",
    "guard_alarms",
    "margins",
    "guard",
    "lab_rigs",
    "signals",
    "interlocks",
    "conditioning",
)  # quickest first


def first_failure(mutation: Mutation | None) -> str | None:
    with tempfile.TemporaryDirectory() as folder:
        for name in _COPIED:
            shutil.copytree(_ROOT / name, Path(folder, name))
        shutil.copy(_ROOT / "pyproject.toml", folder)
        if mutation is not None:
            path = Path(folder, mutation.path)
            path.write_text(mutation.applied_to(path.read_text("utf-8")), "utf-8")
        files = [f"tests/station/engine/test_{name}.py" for name in _TESTS]
        done = subprocess.run(
            [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *files],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": folder},
            capture_output=True,
            text=True,
        )
    if done.returncode not in (0, 1):
        sys.exit(f"The tests could not run with {mutation}:\n{done.stdout}{done.stderr}")
    failures = [line for line in done.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]
    return failures[0].partition("::")[2].partition(" - ")[0] if done.returncode else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="?", default="")
    words = parser.parse_args().words
    if not (chosen := [mutation for mutation in MUTATIONS if words in mutation.rule]):
        sys.exit(f"No rule's name contains {words!r}. They are in scripts/_mutations.py.")
    if failure := first_failure(None):
        sys.exit(f"{failure} fails with no rule broken. Mend that first.")
    missed = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for mutation, failure in zip(chosen, pool.map(first_failure, chosen), strict=True):
            print(f"{mutation.rule}: {f'caught by {failure}' if failure else 'NOT CAUGHT'}", flush=True)
            missed += failure is None
    print(f"{len(chosen) - missed} of {len(chosen)} breaks were caught")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
