"""Hands batches to the detectors, starting each new stream from the saved model if any."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamreg.errors import InputError
from streamreg.live.alert import Alert
from streamreg.live.config import Config
from streamreg.live.intake.batch import Local
from streamreg_connectors.cli.inputs import Input
from streamreg_connectors.cli.recording import Recording
from streamreg_connectors.cli.terminal import Commentary
from streamreg_connectors.files.order import ParsedRows
from streamreg_connectors.files.table import counted

if TYPE_CHECKING:
    from streamreg.live.detector import Detector
    from streamreg.models.model import Model


class SavedStart(NamedTuple):
    """A saved model that every stream starts from."""

    model: "Model"
    pinned: bool


class Feeder(ExitStack):
    """The detectors start at the first batch, so that bad input is refused without numba."""

    def __init__(
        self,
        input: Input,
        start: SavedStart | None,
        recording: Recording | None,
        commentary: Commentary,
    ) -> None:
        super().__init__()
        self._input, self._names, self._commentary = input, input.names, commentary
        if start is not None:
            # The reader has put the columns in order, and alerts are named after the file's.
            start = start._replace(model=start.model.replace(names=None))
        self._start, self._recording = start, recording
        self.detectors: list[Detector] = []
        self.rows = 0

    def feed(self, number: int, batch: ParsedRows) -> list[Alert]:
        assert batch.keys is not None
        if not self.detectors:
            configs = self._input.patterns.configs
            self.detectors = self.enter_context(_detectors(configs, self._commentary))
        detector = self.detectors[number]
        keys: Any = self._names[0]
        if len(self._names) > 1:
            keys = list(map(self._names.__getitem__, batch.keys.tolist()))
        times = batch.times if batch.offsets is None else Local(batch.times, batch.offsets)
        arguments = (keys, batch.values, times)
        inputs = {"exog": batch.exog, "transition_exog": batch.transition_exog}
        self.rows += len(batch.lines)
        try:
            if self._start is not None:
                self._add_streams(detector, batch, self._start)
            if self._recording is None:
                return detector.update_many(*arguments, **inputs)
            trace = detector.trace(*arguments, **inputs)
        except InputError as error:
            if error.row is None or self._input.unit is None:
                raise
            raise InputError(f"{self._input.unit} {batch.lines[error.row]:,}: {error}") from None
        self._recording.add(batch, trace)
        return trace.alerts

    def _add_streams(self, detector: "Detector", batch: ParsedRows, start: SavedStart) -> None:
        assert batch.keys is not None
        if batch.values.shape[1] != start.model.columns:
            raise InputError(
                f"the model is of {counted(start.model.columns, 'column')}, and the streams have "
                f"{batch.values.shape[1]}" + ("; see --value and --joint" * bool(self._input.unit))
            )
        for stream in np.flatnonzero(np.bincount(batch.keys)).tolist():
            if self._names[stream] not in detector:
                detector.add_stream(self._names[stream], start.model, pinned=start.pinned)


@contextmanager
def _detectors(configs: Sequence[Config], commentary: Commentary) -> Iterator[list["Detector"]]:
    from streamreg.live.detector import Detector
    from streamreg_connectors.compiling import compile_notice

    with compile_notice(commentary.note, commentary.compiling), ExitStack() as closing:
        yield [closing.enter_context(Detector(config)) for config in configs]
