"""Which streams the settings' patterns pick out, and which patterns pick out none."""

from streamreg.live.config import Config, StreamSettings, first_match
from streamreg_connectors.cli import terminal
from streamreg_connectors.files.table import quoted


class Patterns:
    """The patterns of `ignore` and `overrides`, and what has come of them.

    There is a config for each detector. A pattern that several have need match in only one.
    """

    def __init__(self, *configs: Config) -> None:
        self.configs = configs
        self._settings = {
            (detector, pattern): config.settings(pattern)
            for detector, config in enumerate(configs)
            for pattern in (None, *config.overrides)
        }
        ignoring = (pattern for each in self._settings.values() for pattern in each.ignore)
        self._unmatched = {each: "overrides" for config in configs for each in config.overrides}
        self._unmatched |= dict.fromkeys(ignoring, "ignore")
        self._example: str | None = None
        self.ignored: set[str] = set()

    def settings(self, name: str, detector: int = 0) -> StreamSettings:
        return self._settings[detector, self.configs[detector].pattern_for(name)]

    def ignores(self, name: str, detector: int = 0) -> bool:
        """Take note of a stream's name, and say whether the stream is left out."""
        self._example = self._example or name
        for pattern in list(self._unmatched):
            if first_match(name, [pattern]) is not None:
                del self._unmatched[pattern]
        if first_match(name, self.settings(name, detector).ignore) is not None:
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
