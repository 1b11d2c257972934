"""What the stand-ins for HTTP servers share: a port that lasts, TLS and a login."""

import json
import socket
import ssl
import threading
from base64 import b64encode
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class LoopbackServer:
    """Use it in a `with` block. `stop` and `start` keep its port and what it holds.

    `login` is `USER:PASSWORD`, `certificate` a pair of files, and `client_ca` asks for mutual TLS.
    A subclass adds `respond(handler, body)`, which gives (status, body[, headers]).
    """

    content_type = "application/json"

    def __init__(self, login=None, token=None, certificate=None, client_ca=None, prefix=""):
        self.requests = []
        self.authorization = (login and f"Basic {b64encode(login.encode()).decode()}") or (
            token and f"Bearer {token}"
        )
        self.prefix, self._port, self._server, self._tls = prefix, 0, None, None
        self._connections = set()
        if certificate:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(*certificate)
            if client_ca:
                self._tls.verify_mode = ssl.CERT_REQUIRED
                self._tls.load_verify_locations(client_ca)

    @property
    def url(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self._port}{self.prefix}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._server = _Server(("127.0.0.1", self._port), _Handler)
        self._server.owner, self._port = self, self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=[0.005], daemon=True).start()

    def stop(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()
            for connection in list(self._connections):
                with suppress(OSError):
                    socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def admits(self, handler):
        return not self.authorization or handler.headers["Authorization"] == self.authorization

    def date(self):
        return formatdate(usegmt=True)


class _Server(ThreadingHTTPServer):
    def finish_request(self, connection, address):
        owner = self.owner
        if owner._tls:
            connection = owner._tls.wrap_socket(
                connection, server_side=True, do_handshake_on_connect=False
            )
        owner._connections.add(connection)
        try:
            super().finish_request(connection, address)
        except ssl.SSLError:
            # Closing with unread bytes would reset the connection, and could lose the alert.
            with suppress(OSError):
                while socket.socket.recv(connection, 4096):
                    pass
        except OSError:
            pass
        finally:
            owner._connections.discard(connection)
            connection.close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        owner = self.server.owner
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, body, *headers = owner.respond(self, body)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        own = {"Date": owner.date(), "Content-Type": owner.content_type}
        self.send_response_only(status)
        for name, value in (own | {"Content-Length": len(body)} | dict(*headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
