"""The key of each series in an answer, and whether it is wanted."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from streamreg.live.config import Config
from streamreg.live.labels import join_labels
from streamreg.live.state.registry import Registry
from streamreg_connectors.feeds.names import shortened
from streamreg_connectors.processing.counters import raw_counters
from streamreg_connectors.promql.answers import AnswerSeries, labels_in
from streamreg_connectors.promql.expressions import NAME_LABEL

_NOT_IN_NAME = re.compile(r"[{}]")
_NOT_IN_LABEL = re.compile(r'[\s{}=,"]|^$')
_SPARE = 10_000


class Named(NamedTuple):
    key: str
    name: str
    """The series' own, which may be empty."""
    is_ignored: bool


def key_name(name: str) -> str:
    """A metric's name as it stands in a key. In Prometheus 3 it may hold any character."""
    return _NOT_IN_NAME.sub("_", name)


class Keys:
    """The same series come in answer after answer, and to name them is most of the work."""

    def __init__(self, config: Config, metric: str) -> None:
        self.config, self._metric = config, metric
        self._ignores, self._is_raw = Registry(config).ignores, raw_counters(config)
        self._known: dict[tuple[str, bytes], Named] = {}
        self._most = 0

    def is_raw(self, key: str) -> bool:
        """Whether its settings take a counter in hand."""
        return self._is_raw is not None and self._is_raw(key)

    def of(self, found: list[AnswerSeries], name: str = "") -> list[Named]:
        """`name` is that of the series which have lost theirs to `timestamp`."""
        self._most = max(self._most, len(found))
        if len(self._known) > 4 * self._most + _SPARE:  # Most are of series that have gone.
            self._known.clear()
        known, texts = self._known, ((name, bytes(each.metric)) for each in found)
        return [known.get(text) or known.setdefault(text, self._name(*text)) for text in texts]

    def _name(self, name: str, metric: bytes) -> Named:
        labels = labels_in(metric)
        name = labels.pop("__name__", name)
        name = labels.pop(NAME_LABEL, name)
        key = join_labels(key_name(name) or self._metric, _fit(labels))
        if len(key) > self.config.max_key_length:
            key = shortened(key, self.config.max_key_length)
        return Named(key, name, self._ignores(key))


def _fit(labels: Mapping[str, str]) -> dict[str, str]:
    """An empty label is none. A name that a key cannot hold gets `_` for those characters."""
    fitted = {name: value for name, value in labels.items() if value}
    for name in sorted(filter(_NOT_IN_LABEL.search, fitted)):
        new = _NOT_IN_LABEL.sub("_", name)
        while new in fitted:
            new += "_"
        fitted[new] = fitted.pop(name)
    return fitted
