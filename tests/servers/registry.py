"""A stand-in for a schema registry on loopback, with the routes that producers and readers use."""

import json
import re
import socket
import ssl
import subprocess
import threading
from base64 import b64decode, b64encode
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import UUID

from google.protobuf.descriptor_pb2 import FileDescriptorProto

from streamreg_connectors.feeds.registry_settings import RegistrySettings


def make_certificate(folder, name, subject="IP:127.0.0.1"):
    """The files of a self-signed certificate and of its key."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    command += f" -subj /CN={name} -addext subjectAltName={subject}"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *files], check=True, capture_output=True)
    return certificate, key


def _fault(code, message):
    return int(str(code)[:3]), {"error_code": code, "message": message}


class SchemaRegistry:
    """Use it in a `with` block. `stop` and `start` keep its port and its schemas.

    `login` is `USER:PASSWORD`, `certificate` a pair of files, and `client_ca` asks for mutual TLS.
    """

    def __init__(self, login=None, token=None, certificate=None, client_ca=None, prefix=""):
        self.schemas, self.subjects = {}, {}
        self.deleted = set()
        """Subjects that were soft-deleted."""
        self.sources = {}
        """The .proto text of files that producers register in serialized form, by file name."""
        self.serialized = "always"
        """When `format=serialized` is obeyed: `always`, `by id`, `never`, or `refused`."""
        self.requests = []
        """The path and headers of each."""
        self.intercept = None
        """Called with the request's handler. It may answer, with (status, body[, headers])."""
        self._authorization = (login and f"Basic {b64encode(login.encode()).decode()}") or (
            token and f"Bearer {token}"
        )
        self._prefix, self._port, self._server, self._tls = prefix, 0, None, None
        self._connections, self._lock = set(), threading.Lock()
        if certificate:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.load_cert_chain(*certificate)
            if client_ca:
                self._tls.verify_mode = ssl.CERT_REQUIRED
                self._tls.load_verify_locations(client_ca)

    @property
    def url(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self._port}{self._prefix}"

    def settings(self, **more):
        return RegistrySettings(**{"url": self.url} | more)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._server = _Server(("127.0.0.1", self._port), _Handler)
        self._server.registry, self._port = self, self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=[0.005], daemon=True).start()

    def stop(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()
            for connection in list(self._connections):
                with suppress(OSError):
                    socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def register(self, subject, schema, kind="AVRO", references=(), schema_id=None):
        """Returns the id. It checks nothing, so that tests can store what a registry would not."""
        entry = self._entry(schema, kind, references)
        with self._lock:
            known = (key for key, each in self.schemas.items() if each == entry)
            schema_id = schema_id or next(known, max(self.schemas, default=0) + 1)
            self.schemas[schema_id] = entry
            if schema_id not in self.subjects.setdefault(subject, []):
                self.subjects[subject].append(schema_id)
        return schema_id

    @staticmethod
    def _entry(schema, kind, references):
        # Like Confluent's registry, it leaves out the default type and an empty list.
        entry = {"schema": schema if isinstance(schema, str) else json.dumps(schema)}
        entry |= {"schemaType": kind} if kind not in (None, "AVRO") else {}
        return entry | ({"references": list(references)} if references else {})

    def answer(self, method, target, authorization, body):
        if self._authorization and authorization != self._authorization:
            return _fault(401, "Unauthorized")
        parts = urlsplit(target)
        query = {name: values[0] for name, values in parse_qs(parts.query).items()}
        inside = parts.path.startswith(self._prefix)
        route = f"{method} {parts.path.removeprefix(self._prefix)}" if inside else ""
        if (match := re.fullmatch(r"GET /schemas/ids/(\d+)", route)) and int(match[1]) < 1 << 31:
            if int(match[1]) not in self.schemas:
                return _fault(40403, f"Schema {match[1]} not found")
            return self._formatted(self.schemas[int(match[1])], query, ("always", "by id"))
        match = re.fullmatch(r"(\w+) /subjects/([^/]+)(/versions(?:/(\d+|-1|latest))?)?", route)
        if not match:
            return _fault(404, "HTTP 404 Not Found")
        subject = unquote(match[2])
        if method == "POST":
            given = json.loads(body)
            fields = given["schema"], given.get("schemaType"), given.get("references")
            if match[3]:
                return 200, self._version(subject, self.register(subject, *fields))
        hidden = subject in self.deleted and query.get("deleted", "").lower() != "true"
        if hidden or not (ids := self.subjects.get(subject)):
            return _fault(40401, f"Subject '{subject}' not found.")
        if method == "POST":
            for schema_id in ids:
                if self.schemas[schema_id] == self._entry(*fields):
                    return 200, self._version(subject, schema_id)
            return _fault(40403, "Schema not found")
        version = len(ids) if match[4] in ("latest", "-1") else int(match[4])
        if not 0 < version <= len(ids):
            return _fault(40402, f"Version {version} not found.")
        return self._formatted(self._version(subject, ids[version - 1]), query, ("always",))

    def _version(self, subject, schema_id):
        version = self.subjects[subject].index(schema_id) + 1
        ids = {"id": schema_id, "guid": str(UUID(int=schema_id))}
        return {"subject": subject, "version": version} | ids | self.schemas[schema_id]

    def _formatted(self, entry, query, obeyed):
        protobuf = entry.get("schemaType") == "PROTOBUF"
        if "format" in query and (self.serialized == "refused" or not protobuf):
            return _fault(501, "Unsupported format")
        if query.get("format") == "serialized" and self.serialized in obeyed:
            return 200, entry
        if protobuf and self.sources and ";" not in entry["schema"]:
            name = FileDescriptorProto.FromString(b64decode(entry["schema"])).name
            return 200, entry | {"schema": self.sources.get(name, entry["schema"])}
        return 200, entry


class _Server(ThreadingHTTPServer):
    def finish_request(self, connection, address):
        registry = self.registry
        if registry._tls:
            connection = registry._tls.wrap_socket(
                connection, server_side=True, do_handshake_on_connect=False
            )
        registry._connections.add(connection)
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
            registry._connections.discard(connection)
            connection.close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        registry = self.server.registry
        registry.requests.append((self.path, self.headers))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = registry.intercept and registry.intercept(self)
        status, body, *headers = answer or registry.answer(
            self.command, self.path, self.headers["Authorization"], body
        )
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
        self.send_header("Content-Length", len(body))
        for name, value in dict(*headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass
