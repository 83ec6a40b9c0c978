"""python -m tests.sweep [FIRST [COUNT]]: the long sweep. It prints each fault, and a tally."""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.sweep.workers import tally_of

BATCH = 200


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.sweep", description=__doc__)
    parser.add_argument("first", nargs="?", type=int, default=0)
    parser.add_argument("count", nargs="?", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=30, help="of CPU for one model")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    batches = [seeds[i : i + BATCH] for i in range(0, len(seeds), BATCH)]
    with ThreadPoolExecutor(options.jobs) as pool:
        tally = sum(pool.map(lambda batch: tally_of(batch, options.seconds), batches), Counter())
    print(", ".join(f"{count} {what}" for what, count in tally.most_common()))
    return bool(tally["faulty"])


if __name__ == "__main__":
    sys.exit(main())
