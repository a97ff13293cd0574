"""A Prefect server on loopback, run as a child process, that ends when its standard input closes.

Prefect's own temporary server outlives a killed parent. This one cannot, as its pipe closes.
The one line that comes through that pipe is the secret which every call must bring.
"""

import gc
import os
import queue
import socket
import sys
import threading
import time


def main(port: int, with_scheduler: bool) -> None:
    secret: queue.SimpleQueue[str] = queue.SimpleQueue()
    done = threading.Event()
    threading.Thread(target=_follow_parent, args=(secret, done), daemon=True).start()
    os.environ.setdefault("PREFECT_SERVER_REGISTER_BLOCKS_ON_START", "false")
    os.environ.setdefault("PREFECT_SERVER_UI_ENABLED", str(with_scheduler))
    listener = socket.create_server(("127.0.0.1", port))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
    os.environ["PREFECT_API_URL"] = url

    # Start-up builds thousands of classes and no garbage.
    gc.disable()
    import uvicorn
    from filelock import FileLock
    from prefect import context, settings
    from prefect.server.api.server import create_app

    # Imports overlap with the parent's. Nothing is touched until it knows that it needs us.
    os.environ["PREFECT_SERVER_API_AUTH_STRING"] = secret.get()
    home = settings.get_current_settings().home
    # Prefect would copy the dashboard's files into its own package, which may be read-only.
    os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(home / "pft-dashboard"))
    context.refresh_global_settings_context()
    app = create_app(ephemeral=not with_scheduler, final=True)
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, log_level="critical", lifespan="on"))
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


def _follow_parent(secret: "queue.SimpleQueue[str]", done: threading.Event) -> None:
    if line := os.read(sys.stdin.fileno(), 4096):
        secret.put(line.decode().removesuffix("\n"))
        os.read(sys.stdin.fileno(), 1)
        done.set()
        time.sleep(2)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "scheduler")
