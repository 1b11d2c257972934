"""The snapshot format.

    8 bytes   "STREAMRG"
    4 bytes   the format's version, little-endian like all that follows
    8 bytes   the length of the header
    header    JSON: the settings, the keys, the guides' models, and where each array is
    arrays    each bank's rows and cycles, and the results of fits that wait for their swap points
    4 bytes   the CRC-32 of everything before

A change to a row's layout is a new version, and `load` must go on reading the old ones.
"""

import json
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamreg._frames.matching import Names
from streamreg.errors import SnapshotError
from streamreg.live.config import Config
from streamreg.live.filter import noise
from streamreg.live.refit.workers import Job
from streamreg.live.state import checking, migration
from streamreg.live.state.bank import Bank, Kind
from streamreg.live.state.rebuilding import rebuild
from streamreg.live.state.reconfigure import reconfigure
from streamreg.live.state.registry import Registry

VERSION = 2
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
    if isinstance(result, np.ndarray):
        return {"ranking": arrays.add(result)}
    return {"model": result.model and result.model.to_dict(), "trusted": result.trusted}


def _load_result(stored: dict[str, Any] | None, body: memoryview, bank: Bank) -> Any:
    if stored is None:
        return None
    if not bank.kind.guided:
        ranking = _take(body, stored["ranking"], np.float32).copy()
        if ranking.shape != (bank.channels, noise.MODELS) or not (ranking >= 0.0).all():
            raise ValueError("a refit's result is not a weight for each channel and noise model")
        return ranking
    from streamreg.live.refit.chosen import RefitResult

    return RefitResult(_load_model(stored["model"]), stored["trusted"])


def _load_model(stored: dict[str, Any] | None) -> Any:
    from streamreg.models.model import Model

    return stored and Model.from_dict(stored)


def _dump_bank(bank: Bank, arrays: _Arrays) -> dict[str, Any]:
    cycles = bank.cycles
    packed = cycles.pack(bank.rows)  # This numbers the rows' slots anew.
    fits = {key: job.finish() for key, job in sorted(cycles.jobs.items())}
    return {
        "kind": bank.kind._asdict(),
        "keys": bank.keys,
        "rows": arrays.add(bank.table[: len(bank.keys)]),
        "cycles": arrays.add(packed),
        "fits": {
            key: None if fit is None else arrays.add(cycles.as_bytes(fit[0]))
            for key, fit in fits.items()
        },
    }


def dump(registry: Registry) -> bytes:
    arrays = _Arrays()
    header: dict[str, Any] = {
        "config": registry.config.model_dump(mode="json"),
        "clock": None if registry.clock == -np.inf else registry.clock,
        "banks": [_dump_bank(bank, arrays) for bank in registry.banks if bank.keys],
        "guides": {},
        "refits": {},
    }
    if registry.clock > -np.inf:
        header["far_times"] = [registry.peak, *registry.doubt.tolist()]
    groups: dict[Names, list[str]] = {}
    for key, names in sorted(registry.names.items()):
        groups.setdefault(names, []).append(key)
    if groups:
        header["names"] = [[names.to_dict(), keys] for names, keys in groups.items()]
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
        registry = _read(header, view[_PREFIX.size + length :], version)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
        raise SnapshotError(f"the snapshot is damaged: {error}") from error
    old = registry.config
    if config is None or (config == old and list(config.overrides) == list(old.overrides)):
        return registry, {}
    return reconfigure(registry, config)


def _read_bank(registry: Registry, stored: dict[str, Any], body: memoryview, version: int) -> None:
    kind, keys, rows = Kind(**stored["kind"]), stored["keys"], _take(body, stored["rows"], np.uint8)
    if version == 1:
        bank, _ = registry.add(keys, kind)
        for row, old in enumerate(migration.read_rows(bank, rows, stored["timed"])):
            migration.convert(old, bank, row)
        return
    if rows.shape != (len(keys), registry.bank(kind).row_type.itemsize):
        raise ValueError("the streams' rows do not have the size that their settings give")
    cycles = registry.add(keys, kind, rows)[0].cycles
    cycles.unpack(_take(body, stored["cycles"], np.uint8))
    for key, place in stored["fits"].items():
        fit = None if place is None else _take(body, place, np.uint8).copy()
        if fit is not None and fit.shape != (cycles.kind.itemsize,):
            raise ValueError("a cycle's fit does not have the size that its settings give")
        cycles.jobs[key] = Job(None, None if fit is None else fit.view(cycles.kind))


def _read(header: dict[str, Any], body: memoryview, version: int) -> Registry:
    if version < 1:
        raise ValueError(f"there is no format version {version}")
    if version == 1 and header["config"]["season"] is None:
        header["config"]["season"] = "auto"  # None was the default, and not a choice.
    registry = Registry(Config.model_validate(header["config"]))
    if header["clock"] is not None:
        registry.clock = header["clock"]
        registry.peak, first, latest, count = header.get("far_times", [registry.clock, 0, 0, 0])
        registry.doubt = np.array([first, latest, count], np.float64)
    for stored in header["banks"]:
        _read_bank(registry, stored, body, version)
    for stored, keys in header.get("names", ()):
        kinds = {registry.locate(key)[0].kind for key in keys}
        for kind in kinds:
            names = Names.checked(stored, (kind.columns, kind.exog, kind.transition_exog))
            registry.names |= dict.fromkeys(keys, names)
    for key, stored in header["guides"].items():
        from streamreg.live.refit.guide import Guide

        state = stored["state"] and _take(body, stored["state"], np.float64)
        inputs = _take(body, stored["inputs"], np.float64).copy()
        model = _load_model(stored["model"])
        registry.guides[key] = Guide(inputs, model, state, stored["given"], stored["pinned"])
    for key, stored in header["refits"].items():
        bank, _ = registry.locate(key)
        if version > 1 or bank.kind.guided:
            registry.jobs[key] = Job(None, _load_result(stored, body, bank))
    checking.check(registry)
    if version == 1:
        for key in registry.handles:
            rebuild(*registry.locate(key), from_nothing=True)
    return registry
