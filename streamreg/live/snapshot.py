"""The snapshot format.

    8 bytes   "STREAMRG"
    4 bytes   the format's version, little-endian like all that follows
    8 bytes   the length of the header
    header    JSON: the settings, the keys, the guides' models, and where each array is
    arrays    each bank's rows, and the results of refits that wait for their swap points
    4 bytes   the CRC-32 of everything before

A change to a row's layout is a new version, and `load` must go on reading the old ones.
"""

import json
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamreg.errors import SnapshotError
from streamreg.live import layout
from streamreg.live.background import Job
from streamreg.live.bank import Bank, Kind
from streamreg.live.builtin import Refitted
from streamreg.live.config import Config
from streamreg.live.reconfigure import reconfigure
from streamreg.live.registry import Registry

VERSION = 1
_MAGIC = b"STREAMRG"
_PREFIX = struct.Struct("<8sIQ")
_CHECKSUM = struct.Struct("<I")


class _Arrays:
    """Arrays laid end to end. The header refers to each by its offset and shape."""

    def __init__(self) -> None:
        self.pieces: list[memoryview] = []
        self._size = 0

    def add(self, array: NDArray[Any]) -> list[int]:
        place = [self._size, *array.shape]
        self.pieces.append(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        self._size += array.nbytes
        return place


def _take(body: memoryview, place: list[int], kind: type) -> NDArray[Any]:
    offset, *shape = place
    return np.frombuffer(body, kind, int(np.prod(shape)), offset).reshape(shape)


def _dump_result(result: Any, arrays: _Arrays) -> dict[str, Any] | None:
    if result is None:
        return None
    if isinstance(result, Refitted):
        return result._asdict() | {"regimes": arrays.add(result.regimes)}
    return {"model": result.model and result.model.to_dict(), "trusted": result.trusted}


def _load_result(stored: dict[str, Any] | None, body: memoryview, bank: Bank) -> Any:
    if stored is None:
        return None
    if not bank.kind.guided:
        regimes, d = _take(body, stored["regimes"], np.float64).copy(), bank.kind.columns
        count, width = regimes.shape
        if count > bank.settings.max_regimes or width != d * (d + 5) // 2 + count + 1:
            raise ValueError("a refit's result does not have the size that its stream gives")
        verdict = (int(stored[name]) for name in ("verdict", "older", "younger"))
        return Refitted._make((*verdict, regimes))
    from streamreg.live.model_refit import Candidate

    return Candidate(_load_model(stored["model"]), stored["trusted"])


def _load_model(stored: dict[str, Any] | None) -> Any:
    from streamreg.models.model import Model

    return stored and Model.from_dict(stored)


def dump(registry: Registry) -> bytes:
    arrays = _Arrays()
    header: dict[str, Any] = {
        "config": registry.config.model_dump(mode="json"),
        "clock": None if registry.clock == -np.inf else registry.clock,
        "banks": [],
        "guides": {},
        "refits": {},
    }
    for bank in registry.banks:
        if bank.keys:
            rows = arrays.add(bank.table[: len(bank.keys)])
            header["banks"].append(
                {"kind": bank.kind._asdict(), "timed": bank.timed, "keys": bank.keys, "rows": rows}
            )
    for key, guide in sorted(registry.guides.items()):
        header["guides"][key] = {
            "inputs": arrays.add(guide.inputs),
            "model": guide.model and guide.model.to_dict(),
            "state": guide.filter and arrays.add(guide.filter.state),
            "given": guide.given,
            "pinned": guide.pinned,
        }
    for key, job in sorted(registry.jobs.items()):
        header["refits"][key] = _dump_result(job.finish(), arrays)
    text = json.dumps(header, separators=(",", ":")).encode()
    pieces: list[Any] = [_PREFIX.pack(_MAGIC, VERSION, len(text)), text, *arrays.pieces]
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return b"".join([*pieces, _CHECKSUM.pack(checksum)])


def load(
    blob: bytes | bytearray | memoryview, config: Config | None
) -> tuple[Registry, dict[str, str]]:
    """The state in `blob`, and what had to be reset to bring it under `config`."""
    if not isinstance(blob, bytes | bytearray | memoryview):
        raise SnapshotError(f"a snapshot is bytes, not {type(blob).__name__}")
    view = memoryview(blob)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(_MAGIC)] != _MAGIC:
        raise SnapshotError("this is not a streamreg snapshot, or its start is damaged")
    _, version, length = _PREFIX.unpack_from(view)
    view, (checksum,) = view[: -_CHECKSUM.size], _CHECKSUM.unpack(view[-_CHECKSUM.size :])
    if version > VERSION:
        raise SnapshotError(
            f"the snapshot has format version {version}, and this release reads up to {VERSION}; "
            "it is damaged or from a newer streamreg, so upgrade"
        )
    if zlib.crc32(view) != checksum:
        raise SnapshotError(
            "the snapshot is damaged: its checksum does not match; use an earlier one"
        )
    try:
        header = json.loads(bytes(view[_PREFIX.size : _PREFIX.size + length]))
        registry = _rebuild(header, view[_PREFIX.size + length :])
    except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from error
    if config is None or config == registry.config:
        return registry, {}
    return reconfigure(registry, config)


def _rebuild(header: dict[str, Any], body: memoryview) -> Registry:
    registry = Registry(Config.model_validate(header["config"]))
    if header["clock"] is not None:
        registry.clock = header["clock"]
    for stored in header["banks"]:
        kind = Kind(**stored["kind"])
        bank = registry.bank(kind)
        if stored["timed"]:
            bank.keep_times()
        rows = _take(body, stored["rows"], np.uint8)
        if rows.shape != (len(stored["keys"]), bank.row_type.itemsize):
            raise ValueError("the streams' rows do not have the size that their settings give")
        registry.add(stored["keys"], kind, rows)
    for key, stored in header["guides"].items():
        from streamreg.live.guide import Guide

        state = stored["state"] and _take(body, stored["state"], np.float64)
        inputs = _take(body, stored["inputs"], np.float64).copy()
        model = _load_model(stored["model"])
        registry.guides[key] = Guide(inputs, model, state, stored["given"], stored["pinned"])
    for key, stored in header["refits"].items():
        registry.jobs[key] = Job(None, _load_result(stored, body, registry.locate(key)[0]))
    if len(registry.handles) != sum(len(bank.keys) for bank in registry.banks):
        raise ValueError("a key appears twice")
    for bank in registry.banks:
        _check_rows(bank)
        waiting = np.flatnonzero(bank.rows["head"]["swap_at"] != layout.NEVER)
        if any(bank.keys[row] not in registry.jobs for row in waiting):
            raise ValueError("a stream's refit is missing")
        if bank.kind.guided and not all(key in registry.guides for key in bank.keys):
            raise ValueError("a stream's model is missing")
    return registry


def _check_rows(bank: Bank) -> None:
    """The kernels check no bounds, so what they index by must be in range."""
    head, settings = bank.rows["head"], bank.settings
    for name, value, low, high in (
        ("cursor", head["cursor"], 0, settings.window - 1),
        ("regimes", head["regimes"], 1, settings.max_regimes),
        ("current", head["current"], 0, head["regimes"] - 1),
        ("start", head["start"], 0, head["held"]),
        ("order", bank.rows["channels"]["order"], 0, layout.LAGS),
    ):
        if ((value < low) | (value > high)).any():
            raise ValueError(f"a stream's {name} is out of range")
