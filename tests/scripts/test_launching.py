"""The tests' own launcher."""

import os
import select
import sys

from launching import ROOT, finish, start


def test_a_job_ends_when_the_test_that_started_it_is_killed():
    script = """
import launching, time
job = launching.start(["sleep", "100"], stdout=None)
print("started", flush=True)
time.sleep(100)
"""
    test = start([sys.executable, "-c", script], env={"PYTHONPATH": str(ROOT / "tests/support")})
    assert test.stdout.readline() == "started\n"
    test.kill()
    # The job holds the other end of this pipe for as long as it runs.
    assert select.select([test.stdout], [], [], 30)[0]
    assert os.read(test.stdout.fileno(), 1) == b""
    finish(test)
