"""`streamreg serve` as a process of its own, seen as an operator sees it."""

import json
import os
import re
import signal
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from functools import partial
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.servers.forked import Forked
from tests.servers.processes import wait_for

COMMAND = [str(Path(sys.executable).with_name("streamreg")), "serve"]
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    """The status and the text."""
    try:
        with _direct.open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def samples(text):
    return [each for family in text_string_to_metric_families(text) for each in family.samples]


def to_toml(table):
    if isinstance(table, list):
        return f"[{', '.join(map(to_toml, table))}]"
    if not isinstance(table, dict):
        return json.dumps(table, default=str)
    return "{" + ", ".join(f'"{name}" = {to_toml(value)}' for name, value in table.items()) + "}"


class Service:
    """Given a `stdin` it is the installed command; without, a quicker fork that runs the same.

    The fork first calls each of `patches`.
    """

    def __init__(self, directory, settings, environment=None, stdin=None, patches=(), flags=()):
        launch = partial(Forked, patches=patches)
        if stdin is not None:
            launch = partial(subprocess.Popen, stdin=stdin)
        stem = Path(directory) / uuid.uuid4().hex[:8]
        config, self._log, self._out = (stem.with_suffix(s) for s in (".toml", ".log", ".out"))
        self.settings, self._config = settings, config
        self._write(settings)
        with self._log.open("wb") as log, self._out.open("wb") as out:
            self.process = launch(
                [*COMMAND, "--config", config, "--port", "0", *flags],
                stdout=out,
                stderr=log,
                cwd=directory,
                env=os.environ | (environment or {}),
            )

    def _write(self, settings):
        lines = (f"{name} = {to_toml(each)}\n" for name, each in settings.items())
        self._config.write_text("".join(lines))

    def reload(self, **changes):
        """Send SIGHUP with these tables replaced. Gives why they were refused, or else None."""
        outcome = r"reloaded the settings|the old settings stay in force: (.*)"
        count = len(re.findall(outcome, self.log))
        self._write({name: x for name, x in (self.settings | changes).items() if x is not None})
        self.process.send_signal(signal.SIGHUP)
        if refusal := self.until_logged(outcome, count + 1)[-1]:
            return refusal
        self.settings = self.settings | changes
        return None

    @property
    def log(self):
        return self._log.read_text()

    @property
    def printed(self):
        return [json.loads(line) for line in self._out.read_text().split("\n")[:-1]]

    def until(self, condition, what):
        """Wait, but not for a process that has ended."""

        def check():
            ended = self.process.poll() is not None
            result = condition()
            assert result or not ended, f"the service ended before {what}:\n{self.log}"
            return result

        try:
            return wait_for(check, what, pause=0.1)
        except TimeoutError as error:
            raise TimeoutError(f"{error}:\n{self.log}") from None

    def until_logged(self, pattern, times=1):
        def found():
            matches = re.findall(pattern, self.log)
            return matches if len(matches) >= times else None

        return self.until(found, f"{pattern!r} in the log")

    @property
    def address(self):
        return self.until_logged(r"metrics are at http://(\S+)/metrics")[0]

    def get(self, path):
        return get(f"http://{self.address}{path}")

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        lines = re.findall(rf"^streamreg_{name}\b.*\n", self.get("/metrics")[1], re.MULTILINE)
        found = samples("".join(lines))
        return sum(each.value for each in found if labels.items() <= each.labels.items())

    def until_metric(self, name, value, **labels):
        self.until(lambda: self.metric(name, **labels) == value, f"{name} to be {value}")

    def until_delivering(self):
        """Wait for it to commit more alerts."""
        before = self.metric("alerts_total")
        self.until(lambda: self.metric("alerts_total") > before, "more alerts")

    def exit_code(self):
        code = self.process.wait(120)
        assert "Traceback" not in self.log, self.log
        return code

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.exit_code() == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
