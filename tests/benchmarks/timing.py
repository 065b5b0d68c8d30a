import time


def seconds(work, repeats=3):
    """The best of a few timings, after one call that compiles and fills caches."""
    return in_turns(work, rounds=repeats)[0]


def in_turns(*works, rounds=15, clock=time.process_time):
    """The best timing of each, taken in turns so that a busy spell of the machine hits all alike."""
    best = [float("inf")] * len(works)
    for work in works:
        work()
    for _ in range(rounds):
        for index, work in enumerate(works):
            start = clock()
            work()
            best[index] = min(best[index], clock() - start)
    return best


def per_sample(ours, peer):
    """Seconds per sample of each, given as the work and the number of samples in it."""
    (our_work, our_samples), (peer_work, peer_samples) = ours, peer
    our_time, peer_time = in_turns(our_work, peer_work)
    return our_time / our_samples, peer_time / peer_samples
