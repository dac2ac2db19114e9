"""Run many fault schedules on all cores: `make test-faults`. Arguments: how many, and the first seed."""

import os
import sys
import traceback
from collections import Counter
from multiprocessing import Pool

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from support.schedules import survive


def attempt(seed):
    try:
        return survive(seed)
    except Exception:
        traceback.print_exc()
        return {"failed": 1}


def main(count, first=0):
    totals = Counter(failed=0)
    with Pool() as pool:
        for done, counts in enumerate(pool.imap_unordered(attempt, range(first, first + count), 20), 1):
            totals.update(counts)
            if done % 5000 == 0 or done == count:
                print(f"{done:,} schedules:", ", ".join(f"{key} {n:,}" for key, n in totals.items()), flush=True)
    return 1 if totals["failed"] else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
