import time


def eventually(condition, timeout=60, what=None):
    """Returns the first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout} s: {what() if what else condition}"
        time.sleep(0.05)
    return value


def stays(condition, seconds=2):
    """Shows that nothing more happens."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert condition()
        time.sleep(0.05)


def clear_of_midnight(seconds):
    """Daily quotas reset at midnight UTC, so a test that counts on one waits until it cannot straddle that."""
    left = 86400 - time.time() % 86400
    time.sleep(left + 1 if left < seconds else 0)
