"""A Prefect server on loopback, run as a child process, that ends when its standard input closes.

Prefect's own temporary server outlives a killed parent. This one cannot, as its pipe closes.
"""

import gc
import os
import socket
import sys
import threading
import time


def main(port: int, with_scheduler: bool) -> None:
    wanted, done = threading.Event(), threading.Event()
    threading.Thread(target=_follow_parent, args=(wanted, done), daemon=True).start()
    os.environ.setdefault("PREFECT_SERVER_REGISTER_BLOCKS_ON_START", "false")
    os.environ.setdefault("PREFECT_SERVER_UI_ENABLED", str(with_scheduler))
    listener = socket.create_server(("127.0.0.1", port))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_API_URL"] = url

    # Start-up builds thousands of classes and no garbage.
    gc.disable()
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    # Imports overlap with the parent's. Nothing is touched until it knows that it needs us.
    wanted.wait()
    app = create_app(ephemeral=not with_scheduler, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, log_level="critical", lifespan="on"))
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    # Two first starts at once would both migrate the database.
    with FileLock(home / "pft-server.lock"):
        thread.start()
        while thread.is_alive() and not server.started:
            time.sleep(0.02)
    if server.started:
        print(url, flush=True)
        done.wait()
        # Task records reach the database through a queue, which a stop would cut off.
        server.should_exit = True
        thread.join()
    os._exit(0)


def _follow_parent(wanted: threading.Event, done: threading.Event) -> None:
    if os.read(sys.stdin.fileno(), 1):
        wanted.set()
        os.read(sys.stdin.fileno(), 1)
        done.set()
        time.sleep(2)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "scheduler")
