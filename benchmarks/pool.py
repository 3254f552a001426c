"""Measure how much longer the K best layouts take to prove than the best alone.

Run `python -m benchmarks.pool`. The exit status is 1 if a search ends without a proof or a valid design.
"""

import argparse
import logging
from statistics import median

from benchmarks import problems, truss_bnb
from benchmarks.runs import VALID

PROBLEMS = ("grid-3x3", "grid-4x4", "michell-3-4-1-1", "roof")
TIME_LIMIT = 60


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.pool", description=__doc__)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS, metavar="NAME")
    parser.add_argument("--pool-size", type=int, default=5, metavar="K")
    parser.add_argument("--rounds", type=int, default=5, metavar="N", help="report the median of N runs")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    is_proved = True
    for name in options.problems:
        truss = problems.load(name)
        # The sizes alternate, so that temporary load on the machine affects both.
        outcomes = [
            truss_bnb.solve(truss, TIME_LIMIT, pool_size=pool_size, threads=2)
            for pool_size in (1, options.pool_size) * options.rounds
        ]
        is_proved &= all(outcome.finished and outcome.check == VALID for outcome in outcomes)
        single, pool = (median(outcome.seconds for outcome in outcomes[start::2]) for start in (0, 1))
        print(f"{name}: {single:.2f} s and {pool:.2f} s, a ratio of {pool / single:.1f}", flush=True)
    return int(not is_proved)


if __name__ == "__main__":
    raise SystemExit(main())
