import time


def seconds(work, repeats=3, clock=time.process_time):
    """The best of a few timings, after one call that compiles and fills caches."""
    work()
    best = float("inf")
    for _ in range(repeats):
        start = clock()
        work()
        best = min(best, clock() - start)
    return best
