"""The job that the Python workers run. The apps in other languages do the same."""

import os
import time
from pathlib import Path

URL = os.environ["REDIS_URL"]
QUICK_RECOVERY = "QUICK_RECOVERY" in os.environ


def perform(name):
    """Record the attempt. The first one fails for "flaky" and never ends for "stuck"."""
    attempts = Path("attempts", name)
    first = not attempts.exists()
    with attempts.open("a") as file:
        file.write(f"{os.getpid()} {time.time()}\n")
    if first and name == "flaky":
        raise RuntimeError("the first attempt fails")
    if first and name == "stuck":
        time.sleep(600)
    return name.upper()
