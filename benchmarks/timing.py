"""What the benchmarks share: timing a piece of work, and printing a row of the table."""

import time


def timed(work, repeats=3, clock=time.process_time):
    """The least time of several tries, and what the work gave."""
    times_s = []
    for _ in range(repeats):
        start_s = clock()
        outcome = work()
        times_s.append(clock() - start_s)
    return min(times_s), outcome


def row(work, measured, target, met):
    print(f"| {work} | {measured} | {target} | {'met' if met else 'MISSED'} |", flush=True)
