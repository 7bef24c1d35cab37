"""Fit logs of random plants, in open and closed loops and with uneven sampling, and judge each answer.

python scripts/bench_logs.py [--logs 1000] [--seed 0] [--verbose]
"""

import argparse
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from _random_logs import Drawn, draw_log, verdict

from station.errors import InputError
from station.identification import Fit, identify
from station.logs import read_log


def answer_to(drawn: Drawn, folder: Path) -> Fit | str:
    (path := folder / "log.csv").write_text(drawn.csv, "utf-8")
    try:
        return identify(read_log(path))
    except InputError as refusal:
        return str(refusal)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--logs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="print each answer that is wrong")
    options = parser.parse_args()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(options.seed, options.seed + options.logs):
            answer = answer_to(drawn := draw_log(seed), Path(folder))
            found = [verdict(drawn, answer)]
            is_closed = "closed-loop" in drawn.causes
            if not is_closed and isinstance(answer, Fit) and "closed-loop" in " ".join(answer.warnings):
                found.append("needless warning of a closed loop")
            for group in ("all", "closed" if is_closed else "open", *drawn.about.split(", ")):
                counts[group].update(found)
            if options.verbose and found not in (["right"], ["warned"], ["refused"]):
                shown = answer if isinstance(answer, str) else {k: answer.intervals[k] for k in drawn.truth}
                print(seed, drawn.about, found, drawn.truth, shown)
    for group, count in counts.items():
        print(f"{group:<16}{dict(sorted(count.items()))}")


if __name__ == "__main__":
    main()
