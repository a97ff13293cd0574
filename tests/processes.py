"""Servers and commands that tests start on loopback, and always end."""

import contextlib
import json
import os
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

PFT = [sys.executable, "-m", "pft"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, timeout_s=180):
    deadline = time.monotonic() + timeout_s
    while time.monotonic() < deadline:
        if result := condition():
            return result
        time.sleep(0.2)
    raise AssertionError("the awaited state never came")


@contextlib.contextmanager
def started(command, log, **options):
    with Path(log).open("w") as stream:
        process = subprocess.Popen(
            list(map(str, command)), stdout=stream, stderr=stream, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextlib.contextmanager
def room_for(size):
    """The system fails any write past this many bytes of a file, much as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    # A module that is first imported now would leave its bytecode cut short, for good.
    writes_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = writes_none
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def mailbox():
    """Gives an Apprise address, and the list of the messages that reach it."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"json://127.0.0.1:{server.server_port}/Secrettoken", received
        finally:
            server.shutdown()


@contextlib.contextmanager
def trickling():
    """Gives an Apprise address whose answer never ends, and the connections that are open to it."""
    callers, done = set(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            callers.add(self)
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
                while not done.wait(0.05):
                    self.wfile.write(b".")
            callers.remove(self)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"json://127.0.0.1:{server.server_port}/Secrettoken", callers
        finally:
            done.set()
            server.shutdown()


class Relay:
    """Passes connections on to a loopback port, and can be cut and mended."""

    def __init__(self, target):
        self.port, self._target, self._open = free_port(), target, []
        self.mend()

    def mend(self):
        self._open.append(listener := socket.create_server(("127.0.0.1", self.port)))
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def close(self):
        while self._open:
            with self._open.pop(0) as each, contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", self._target))
                self._open += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._pass_on, args=pair, daemon=True).start()

    @staticmethod
    def _pass_on(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def marked(marker):
    """Ids of the live processes whose environment holds this text."""
    found = []
    for path in Path("/proc").glob("[0-9]*/environ"):
        with contextlib.suppress(OSError):
            if str(marker).encode() in path.read_bytes():
                found.append(int(path.parent.name))
    return found
