"""Runs seeded cases, for a count of them or for a time. A failure names its seed."""

import argparse
import itertools
import resource
import time
from collections import Counter
from pathlib import Path

import numpy as np

# `make test-rust` leaves the command and the library here, built with run-time checks.
CHECKED = Path(__file__).parents[2] / "target" / "checked"


def main(case):
    """`case` takes a generator, and returns words for the outcomes that it had."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=10**9)
    parser.add_argument("--seconds", type=float, default=float("inf"))
    parser.add_argument("--verbose", action="store_true", help="print each seed before its case")
    given, outcomes, start = parser.parse_args(), Counter(), time.monotonic()
    # Allocations then fail long before the machine is full.
    resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    seeds = range(given.first, given.first + given.count)
    for seed in itertools.takewhile(lambda _: time.monotonic() - start < given.seconds, seeds):
        if given.verbose:
            print(seed, flush=True)
        try:
            outcomes.update(case(np.random.default_rng(seed)))
        except Exception as error:
            raise SystemExit(f"seed {seed}: {error!r}") from error
    print(f"{time.monotonic() - start:.0f} s:", dict(outcomes.most_common()))
    assert outcomes["answered"] and outcomes["refused"], "the cases must reach both outcomes"


def pick(random, choices):
    return choices[random.integers(len(choices))]
