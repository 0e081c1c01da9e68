import threading
from concurrent.futures import ThreadPoolExecutor

from meritlag.sweeps.engine import run_sweep

MEETING = threading.Barrier(2, timeout=20)


class Meet:
    """A case ends only once another thread is in one too."""

    def solve(self, case, neighbour):
        MEETING.wait()
        return id(self)

    def succeeded(self, result):
        return True

    def failure(self, case, error):
        return None


def test_two_threads_work_at_once_from_the_first_chain_each_on_its_own_job():
    job = Meet()
    with ThreadPoolExecutor(2) as pool:
        jobs = run_sweep(job, range(6), pool)  # two chains of three
    assert len(set(jobs) - {None, id(job)}) == 2
