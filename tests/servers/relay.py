"""Stand between a client and a listener on loopback, and keep what the client sends."""

import select
import socket
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer


class _Handler(BaseRequestHandler):
    def handle(self):
        host, port = self.server.target.split(":")
        with suppress(OSError), socket.create_connection((host, int(port))) as far:
            while True:
                ready = select.select([self.request, far], [], [])[0][0]
                if not (data := ready.recv(65536)):
                    return
                if ready is self.request:
                    self.server.sent.append(data)
                (self.request if ready is far else far).sendall(data)


class Relay(ThreadingTCPServer):
    """Only a client's first connection comes here: the broker then gives its own address."""

    daemon_threads = True

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target, self.sent = target, []
        self.address = f"127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
