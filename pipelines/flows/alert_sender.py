"""Sends one message to all its addresses at once, as a child process that can be killed.

Apprise's own time limits only stop the waiting. Its thread reads on for as long as a server
trickles its answer, and Python waits for that thread at exit.

The message is one line of JSON on standard input, as other users can read a command line. Each
delivery prints a line. The process ends when its input closes, so it never outlives its parent.
"""

import json
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor


def main() -> None:
    message = json.loads(sys.stdin.readline())
    threading.Thread(target=_follow_parent, daemon=True).start()
    from apprise import Apprise, AppriseAsset, NotifyType

    # Without a limit of its own, Apprise sends in our threads, and not in its pool of a few.
    asset = AppriseAsset(service_timeout=0)

    def deliver(service: Apprise) -> None:
        if service.notify(message["body"], message["title"], NotifyType.FAILURE):
            os.write(sys.stdout.fileno(), b"sent\n")

    with ThreadPoolExecutor(len(message["urls"])) as pool:
        for url in message["urls"]:
            pool.submit(deliver, Apprise(url, asset=asset))
    os._exit(0)


def _follow_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main()
