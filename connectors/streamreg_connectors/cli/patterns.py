"""Which streams the settings' patterns pick out, and which patterns pick out none."""

from streamreg.live.config import Config, StreamSettings, first_match
from streamreg_connectors.cli import terminal
from streamreg_connectors.files.table import quoted


class Patterns:
    """The patterns of `ignore` and `overrides`, and what has come of them."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._settings = {each: config.settings(each) for each in (None, *config.overrides)}
        ignoring = (pattern for each in self._settings.values() for pattern in each.ignore)
        self._unmatched = dict.fromkeys(config.overrides, "overrides")
        self._unmatched |= dict.fromkeys(ignoring, "ignore")
        self._example: str | None = None
        self.ignored: set[str] = set()

    def settings(self, name: str) -> StreamSettings:
        return self._settings[self._config.pattern_for(name)]

    def ignores(self, name: str) -> bool:
        """Take note of a stream's name, and say whether the stream is left out."""
        self._example = self._example or name
        for pattern in list(self._unmatched):
            if first_match(name, [pattern]) is not None:
                del self._unmatched[pattern]
        if first_match(name, self.settings(name).ignore) is not None:
            self.ignored.add(name)
        return name in self.ignored

    def warn_of_unmatched(self) -> None:
        """Each pattern is warned of once."""
        for pattern, setting in self._unmatched.items():
            terminal.warn(
                f"the {setting} pattern {quoted(pattern)} has matched no stream; "
                f"it must match a whole name, such as {quoted(self._example or '')}"
            )
        self._unmatched.clear()
