"""Which patterns of `overrides` and `ignore` no key has matched: most often a slip in one."""

import logging
import math
import time
from collections.abc import Collection

from streamreg.live.config import Config, first_match

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 60
"""From the first keys to the warning. A stream that reports once a minute has come by then."""


class Unmatched:
    """It lasts as long as the process, and so knows only the keys of this worker's partitions."""

    def __init__(self, config: Config) -> None:
        listed = [("overrides", pattern) for pattern in config.overrides]
        for scope in (None, *config.overrides):
            listed += [("ignore", pattern) for pattern in config.settings(scope).ignore]
        self._left = list(dict.fromkeys(listed))
        self._first_keys_at = math.inf
        self._has_warned = False

    def note(self, keys: Collection[str]) -> None:
        """Strike off the patterns that match any of `keys`."""
        if not keys:
            return
        self._first_keys_at = min(self._first_keys_at, time.monotonic())
        for setting, pattern in list(self._left):
            if any(first_match(key, [pattern]) is not None for key in keys):
                self._left.remove((setting, pattern))
                if self._has_warned:
                    log.info(
                        "the pattern %r of detector.%s has now matched a key", pattern, setting
                    )

    def warn_if_due(self, is_ending: bool = False) -> None:
        """Once, and only if there have been keys."""
        waited = time.monotonic() - self._first_keys_at
        if self._has_warned or waited < (0 if is_ending else PATIENCE_SECONDS):
            return
        self._has_warned = True
        for setting, pattern in self._left:
            line = "the pattern %r of detector.%s has matched nothing in this worker's input"
            log.warning(
                line + "; it must match a whole key or its name, in the same case", pattern, setting
            )
