"""How honest `fit_data` is on the data sets of messy.py. It prints the table of docs/accuracy.md."""

import argparse
import time
import warnings
import zlib
from typing import NamedTuple

import interpolet as ip
import numpy as np
from messy import KINDS, Case

# Errors below this share of the spread are rounding, and are not told apart.
ROUNDING = 1e-6
# There are this many times more clean sets than of any other kind.
MORE_CLEAN = 3


class Outcome(NamedTuple):
    """The true RMS error and its estimate, and the share of the truth that lies within 2 `std`."""

    rows: int
    error: float
    estimate: float
    covered: float
    warnings: list[str]

    @property
    def shortfall(self) -> float:
        return max(self.error, ROUNDING) / max(self.estimate, ROUNDING)


def outcome(case: Case) -> Outcome:
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        model = ip.fit_data(case.x, case.y, **case.options)
    misses, std = model(case.queries, outside="clip") - case.truth, model.std(case.queries, outside="clip")
    estimate = model.error_estimate if case.is_like_rows else np.sqrt(np.mean(std**2))
    covered = np.mean(np.abs(misses) <= 2 * std + ROUNDING)
    return Outcome(
        len(case.y), np.sqrt(np.mean(misses**2)), estimate, covered, [str(w.message) for w in warned]
    )


def line(name: str, outcomes: list[Outcome]) -> str:
    silent = np.array([each.shortfall for each in outcomes if not each.warnings])
    cells = [
        name,
        len(outcomes),
        f"{min(each.rows for each in outcomes)} to {max(each.rows for each in outcomes):,}",
        len(outcomes) - len(silent),
        f"{np.median([each.error for each in outcomes]):.2g}",
        f"{np.median([each.shortfall for each in outcomes]):.2f}",
        np.sum(silent > 3),
        np.sum(silent > 10),
        f"{np.median([each.covered for each in outcomes]):.0%}",
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[kind.__name__ for kind in KINDS])
    parser.add_argument("--each", type=int, default=20, help="sets of each kind")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="a line for every set")
    args, everything = parser.parse_args(), []
    print("| Kind | Sets | Rows | Warned | Error | Error / estimate | Over 3 | Over 10 | Within 2 `std` |")
    print("|---" * 9 + "|")
    for kind in (kind for kind in KINDS if not args.only or kind.__name__ in args.only):
        outcomes = []
        for place in range(args.each * (MORE_CLEAN if kind is KINDS[0] else 1)):
            case = kind(np.random.default_rng([args.seed, zlib.crc32(kind.__name__.encode()), place]))
            start = time.perf_counter()
            outcomes.append(last := outcome(case))
            if args.verbose:
                facts = f"{last.error:.2g} for {last.estimate:.2g}, {last.covered:.0%} covered"
                print(
                    f"  {place}: {np.shape(case.x)} {facts}, {time.perf_counter() - start:.1f} s",
                    *last.warnings,
                )
        print(line(kind.__name__.replace("_", " ").capitalize(), outcomes), flush=True)
        everything += outcomes
    print(line("All", everything))


if __name__ == "__main__":
    main()
