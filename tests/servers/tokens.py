"""An OAuth token endpoint on loopback, for the client credentials grant."""

import base64
import json
import ssl
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

from tests.servers.broker import SCOPE

CLIENT, SECRET = "stream:reg", "tr0ub4dor &3+%41"


def jwt(seconds, scope=SCOPE):
    """Unsigned, as the test broker takes them."""
    now = time.time()
    claims = {"sub": "streamreg", "iat": now - 1, "exp": now + seconds, "scope": scope}
    parts = [{"alg": "none"}, claims | {"jti": uuid.uuid4().hex}]
    encoded = [base64.urlsafe_b64encode(json.dumps(each).encode()).decode() for each in parts]
    return "".join(f"{each.rstrip('=')}." for each in encoded)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        server.requests.append(form)
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        if server.answer:
            status, body = server.answer
        elif list(map(unquote_plus, login.split(":"))) != [CLIENT, SECRET]:
            status, body = 401, {"error": "invalid_client", "error_description": f"not {login}"}
        elif form["grant_type"] != "client_credentials":
            status, body = 400, {"error": "unsupported_grant_type"}
        else:
            server.issued.append(jwt(server.seconds, form.get("scope", "none")))
            status, body = 200, {"access_token": server.issued[-1], "expires_in": server.seconds}
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass


class TokenServer(ThreadingHTTPServer):
    """Set `answer` to a status and a body to have it give those. With `key`, it speaks TLS."""

    def __init__(self, certificate=None, key=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.seconds, self.answer, self.requests, self.issued = 600, None, [], []
        url = f"{'https' if key else 'http'}://127.0.0.1:{self.server_port}/{uuid.uuid4().hex}"
        self.settings = {"token_url": url, "client_id": CLIENT, "client_secret": SECRET}
        self.settings |= {"scope": SCOPE}
        if key:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, key)
            self.socket = context.wrap_socket(self.socket, server_side=True)
            self.settings |= {"ca_file": certificate}
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
