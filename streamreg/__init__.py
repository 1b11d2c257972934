"""Streaming regime detection: which regime each stream is in, and when that changed."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamreg.errors import InputError, LimitError, SnapshotError, StreamregError
    from streamreg.estimation.fitting import fit
    from streamreg.estimation.result import FitResult
    from streamreg.live.alert import Alert
    from streamreg.live.alert_frames import alerts_to_frame
    from streamreg.live.config import Config
    from streamreg.live.detector import Detector
    from streamreg.models.model import Model

__version__ = "0.1.0"
__all__ = [
    "Alert",
    "Config",
    "Detector",
    "FitResult",
    "InputError",
    "LimitError",
    "Model",
    "SnapshotError",
    "StreamregError",
    "alerts_to_frame",
    "fit",
]

# Names load on first use, so that `streamreg --help` does not wait for numba.
_HOMES = {
    "Alert": "live.alert",
    "Config": "live.config",
    "Detector": "live.detector",
    "FitResult": "estimation.result",
    "InputError": "errors",
    "LimitError": "errors",
    "Model": "models.model",
    "SnapshotError": "errors",
    "StreamregError": "errors",
    "alerts_to_frame": "live.alert_frames",
    "fit": "estimation.fitting",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamreg' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"streamreg.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
