"""Seeds are run in worker processes, so that one that takes too long can be ended."""

import multiprocessing
import signal
import traceback
from collections import Counter

from tests.sweep.models import draw
from tests.sweep.routes import Outcome, outcome_of


def _work(seeds, seconds, pipe):
    """Runs in a process of its own, which the system ends if one seed takes too long."""
    for seed in seeds:
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            outcome = outcome_of(seed)
        except Exception:
            outcome = Outcome(seed, repr(draw(seed)), faults=[traceback.format_exc(-3)])
        pipe.send(outcome)


def tally_of(seeds, seconds):
    """Print the faults among these seeds, and count the outcomes."""
    tally, seeds = Counter(), list(seeds)
    context = multiprocessing.get_context("spawn")
    while seeds:
        reader, writer = context.Pipe(duplex=False)
        worker = context.Process(target=_work, args=(seeds, seconds, writer))
        worker.start()
        writer.close()
        while seeds:
            seed = seeds.pop(0)
            try:
                outcome = reader.recv()
            except EOFError:
                worker.join()
                what = "out of time" if worker.exitcode == -signal.SIGPROF else "faulty"
                tally[what] += 1
                print(f"{what}, seed {seed}: {draw(seed)!r}", flush=True)
                break
            answered = f"{outcome.reference or 'no'} reference" if outcome.values else "refused"
            tally["faulty" if outcome.faults else answered] += 1
            if outcome.faults:
                print(outcome, flush=True)
        worker.join()
    return tally
