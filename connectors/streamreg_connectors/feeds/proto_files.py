"""Descriptors for a registry's Protobuf schema, which comes serialized or as .proto text."""

import re
import signal
import subprocess
import sys
from base64 import b64decode
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import (
    DescriptorProto,
    FieldDescriptorProto,
    FileDescriptorProto,
    FileDescriptorSet,
)
from google.protobuf.descriptor_pool import DescriptorPool

from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.processing.errors import NotYetError, SetupError

COMPILE_SECONDS = 60
_ROOT = "streamreg-schema.proto"
_GOOGLE = re.compile(r"google/(protobuf|type)/([a-z_]+)\.proto")
_IMPORT = re.compile(r"""\bimport\s*(?:public|weak|option)?\s*["']([^"'\n]+)["']""")
_FILE_NAME = re.compile(r"(?:\w[\w.@+ -]{0,200}(?:/(?!$)|$)){1,20}", re.ASCII)
_MAP_ENTRY = re.compile(r"\boption\s+map_entry\s*=\s*true\s*;")
_MAP_MARK = 536_870_911
"""The last field number. Reserving it stands in for the option above, which protoc refuses."""


def load(text: str, references: dict[str, str]) -> tuple[FileDescriptorProto, FileDescriptor]:
    """The schema's file: as it is written, and linked to its imports in a pool of their own."""
    files: dict[str, FileDescriptorProto] = {}
    sources: dict[str, str] = {}
    wanted = [_ROOT]
    given = references | {_ROOT: text}
    for name in wanted:
        if name in files or name in sources:
            continue
        # Producers may register a copy of a well-known file. The library's own is sure to link.
        own = name.startswith("google/protobuf/") or name not in given
        if file := (_built_in(name) if own else None) or _deserialized(given.get(name)):
            file.name = name
            files[name] = file
            wanted += file.dependency
        elif name in given:
            sources[name] = given[name]
            wanted += _IMPORT.findall(given[name])
    if sources:
        files |= _compile(sources, files)

    pool, added = DescriptorPool(), set[str]()

    def add(name: str, above: tuple[str, ...]) -> None:
        if name in above:
            raise RefusedError(f"its imports of {name!r} form a cycle")
        if name not in files:
            raise RefusedError(f"it imports {name!r}, which is not among its references")
        if name not in added:
            for dependency in files[name].dependency:
                add(dependency, (*above, name))
            # Extensions have no place in a document, so they are left unparsed.
            for part in (files[name], *_messages(files[name])):
                part.ClearField("extension")
            pool.AddSerializedFile(files[name].SerializeToString())
            added.add(name)

    add(_ROOT, ())
    return files[_ROOT], pool.FindFileByName(_ROOT)


def _messages(file: FileDescriptorProto) -> list[DescriptorProto]:
    messages = list(file.message_type)
    for message in messages:
        messages += message.nested_type
    return messages


def _deserialized(text: str | None) -> FileDescriptorProto | None:
    """None for .proto text, which always has a character that base64 lacks."""
    if text is None or not re.fullmatch(r"[A-Za-z0-9+/]+=*\s*", text):
        return None
    return FileDescriptorProto.FromString(b64decode(text))


def _missing_extra(why: str) -> SetupError:
    command = "pip install grpcio-tools googleapis-common-protos"
    return SetupError(f"{why}, which needs streamreg's `protobuf` extra: {command}")


def _built_in(name: str) -> FileDescriptorProto | None:
    """The files that registries know without a reference."""
    if match := _GOOGLE.fullmatch(name):
        package = f"google.{match[1]}"
        if not find_spec(package):
            raise _missing_extra(f"a schema imports {name}")
        if not find_spec(module := f"{package}.{match[2]}_pb2"):
            return None
        return FileDescriptorProto.FromString(import_module(module).DESCRIPTOR.serialized_pb)
    file = FileDescriptorProto(package="confluent.type", syntax="proto3")
    if name == "confluent/type/decimal.proto":
        _declare(file, "Decimal", value="bytes", precision="uint32", scale="int32")
    elif name == "confluent/type/variant.proto":
        _declare(file, "Variant", metadata="bytes", value="bytes")
    elif name == "confluent/types/decimal.proto":
        file.dependency.append("confluent/type/decimal.proto")
        file.public_dependency.append(0)
    elif name == "confluent/meta.proto":
        file.package = "confluent"
        file.dependency.append("google/protobuf/descriptor.proto")
        _declare(file, "Param", key="string", value="string")
        _declare(file, "Rule", name="string", doc="string", expr="string", sql="string")
        _declare(file, "Meta", doc="string", params="*Param", tags="*string", rules="*Rule")
        for part in ("file", "message", "field", "enum", "enum_value"):
            options = f".google.protobuf.{part.title().replace('_', '')}Options"
            file.extension.add(**_field(f"{part}_meta", 1088, "Meta"), extendee=options)
    else:
        return None
    return file


def _declare(file: FileDescriptorProto, message: str, /, **fields: str) -> None:
    declared = file.message_type.add(name=message)
    for number, (name, kind) in enumerate(fields.items(), 1):
        declared.field.add(**_field(name, number, kind))


def _field(name: str, number: int, kind: str) -> dict[str, Any]:
    """A star before the type means that the field repeats."""
    label = "LABEL_REPEATED" if kind.startswith("*") else "LABEL_OPTIONAL"
    field, kind = {"name": name, "number": number, "label": label}, kind.removeprefix("*")
    if kind.islower():
        return field | {"type": f"TYPE_{kind.upper()}"}
    return field | {"type": FieldDescriptorProto.TYPE_MESSAGE, "type_name": f".confluent.{kind}"}


def _compile(
    sources: dict[str, str], files: dict[str, FileDescriptorProto]
) -> dict[str, FileDescriptorProto]:
    """protoc runs as a process, in a folder that holds nothing but the registry's files."""
    if not find_spec("grpc_tools"):
        raise _missing_extra("the schema registry gives Protobuf schemas as .proto text")
    for name in sources:
        if not _FILE_NAME.fullmatch(name) or any(each.startswith(f"{name}/") for each in sources):
            raise RefusedError(f"its reference {name!r} is not the relative path of a file")
    command = [sys.executable, "-P", "-m", "grpc_tools.protoc", "--proto_path=source"]
    command += ["--descriptor_set_in=given", "--descriptor_set_out=made"]
    try:
        with TemporaryDirectory(prefix="streamreg-") as directory:
            folder = Path(directory)
            for name, text in sources.items():
                path = folder / "source" / name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(_MAP_ENTRY.sub(f"reserved {_MAP_MARK};", text), "utf-8")
                command.append(f"source/{name}")
            given = FileDescriptorSet(file=files.values())
            (folder / "given").write_bytes(given.SerializeToString())
            run = subprocess.run(command, cwd=folder, capture_output=True, timeout=COMPILE_SECONDS)
            if run.returncode:
                raise _failure(run.returncode, run.stderr.decode(errors="replace"))
            made = FileDescriptorSet.FromString((folder / "made").read_bytes()).file
    except subprocess.TimeoutExpired:
        raise RefusedError(f"protoc takes over {COMPILE_SECONDS} s on it") from None
    except OSError as error:
        raise SetupError(f"cannot compile a .proto schema ({error}): check TMPDIR") from None
    for file in made:
        for message in _messages(file):
            marked = [each.start for each in message.reserved_range] == [_MAP_MARK]
            if marked and message.name.endswith("Entry"):
                message.options.map_entry = True
    return {file.name: file for file in made}


def _failure(code: int, output: str) -> Exception:
    """Only what protoc says of the schema may make dead letters."""
    if -code in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL) or "KeyboardInterrupt" in output:
        return NotYetError("protoc was stopped while it compiled a schema")
    if output.startswith("Traceback"):
        return _missing_extra(f"cannot run protoc ({output.splitlines()[-1]})")
    faults = (line for line in output.splitlines() if "warning" not in line.lower())
    return RefusedError(f"protoc says {' '.join(faults)!r}")
