"""A stand-in for a schema registry on loopback, with the routes that producers and readers use."""

import json
import re
import subprocess
import threading
from base64 import b64decode
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import UUID

from google.protobuf.descriptor_pb2 import FileDescriptorProto

from streamreg_connectors.feeds.registry_settings import RegistrySettings
from tests.servers.loopback import LoopbackServer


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


class SchemaRegistry(LoopbackServer):
    """Its `requests` hold the path and headers of each."""

    content_type = "application/vnd.schemaregistry.v1+json"

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.schemas, self.subjects = {}, {}
        self.deleted = set()
        """Subjects that were soft-deleted."""
        self.sources = {}
        """The .proto text of files that producers register in serialized form, by file name."""
        self.serialized = "always"
        """When `format=serialized` is obeyed: `always`, `by id`, `never`, or `refused`."""
        self.intercept = None
        """Called with the request's handler. It may answer, with (status, body[, headers])."""
        self._lock = threading.Lock()

    def settings(self, **more):
        return RegistrySettings(**{"url": self.url} | more)

    def respond(self, handler, body):
        self.requests.append((handler.path, handler.headers))
        return (self.intercept and self.intercept(handler)) or self.answer(
            handler.command, handler.path, handler.headers["Authorization"], body
        )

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
        if self.authorization and authorization != self.authorization:
            return _fault(401, "Unauthorized")
        parts = urlsplit(target)
        query = {name: values[0] for name, values in parse_qs(parts.query).items()}
        inside = parts.path.startswith(self.prefix)
        route = f"{method} {parts.path.removeprefix(self.prefix)}" if inside else ""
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
