"""What the tests under the real pytest-xdist share."""

XDIST = "-p", "xdist", "-n", "2"

NAP = "import time; time.sleep(0.1)"


def workers_of(result, text):
    return {
        worker
        for worker, order in result.by_worker.items()
        if any(text in node_id for node_id in order)
    }
