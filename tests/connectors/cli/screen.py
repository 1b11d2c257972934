"""A pseudo-terminal, and what a person would see on it."""

import codecs
import os
import pty
import re
import select
import termios
import time

TOKEN = re.compile(r"\x1b\[[?\d;]*[A-Za-z]|[^\x1b]", re.DOTALL)


class Screen:
    """Every letter takes one column. An escape code that progress has no need of is a failure."""

    def __init__(self, columns=80, encoding="utf-8"):
        self.reader, self.device = pty.openpty()
        termios.tcsetwinsize(self.device, (24, columns))
        self.columns, self.raw = columns, ""
        self._decoder = codecs.getincrementaldecoder(encoding)()

    def close(self):
        os.close(self.device)
        os.close(self.reader)

    @property
    def lines(self):
        while select.select([self.reader], [], [], 0.02)[0]:
            self.raw += self._decoder.decode(os.read(self.reader, 65536))
        rows, row, column = {}, 0, 0
        for token in TOKEN.findall(self.raw):
            if token == "\r":
                column = 0
            elif token in ("\n", "\x1b[1A"):
                row += 1 if token == "\n" else -1
            elif token == "\x1b[2K":
                rows[row] = ""
            elif not re.fullmatch(r"\x1b\[([\d;]*m|\?25[hl])", token):
                assert token.isprintable(), token
                if column == self.columns:
                    row, column = row + 1, 0
                old = rows.get(row, "").ljust(column)
                rows[row], column = old[:column] + token + old[column + 1 :], column + 1
        shown = "\n".join(rows.get(at, "").rstrip() for at in range(max(rows, default=0) + 1))
        return shown.rstrip().splitlines()

    @property
    def has_cursor(self):
        return self.raw.rfind("\x1b[?25h") >= self.raw.rfind("\x1b[?25l")

    def wait_for(self, pattern):
        """The last line, once it matches."""
        deadline = time.monotonic() + 60
        while not ((lines := self.lines) and re.search(pattern, lines[-1])):
            assert time.monotonic() < deadline, lines
        return lines[-1]
