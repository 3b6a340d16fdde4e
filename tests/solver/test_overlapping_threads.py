"""Solves that overlap on threads leave the process as it was, and keep their own warnings."""

import threading
import warnings
from contextlib import closing, contextmanager

from threadpoolctl import threadpool_info, threadpool_limits

import pypsa_largeloads as ll
from pypsa_largeloads import notices
from pypsa_largeloads.solver.workers.threads import Threads


def overlap(first, second, meanwhile=lambda: None):
    """Hold two contexts on two threads. The first to be entered is the first to be left."""
    entered, leave = threading.Event(), threading.Event()

    def hold():
        with first:
            entered.set()
            leave.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    entered.wait()
    with second:
        leave.set()
        thread.join()
        meanwhile()


def test_blas_has_one_thread_until_the_last_solve_ends():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = []
    with threadpool_limits(2, user_api="blas"):
        before = counts()
        overlap(closing(Threads([], 1)), closing(Threads([], 1)), lambda: during.append(counts()))
        assert (during, counts()) == ([{1}], before)


def test_each_thread_collects_its_own_warnings():
    @contextmanager
    def step(texts, name):
        with notices.collect(texts, show=False):
            yield
            with closing(Threads([[name]], 1)) as workers:
                workers.spread(notices.announce, [(0, ())])

    first, second = [], []
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always", ll.LargeLoadsWarning)
        overlap(step(first, "one"), step(second, "two"))
        notices.announce(["later"])
    assert (first, second, [str(w.message) for w in shown]) == (["one"], ["two"], ["later"])
