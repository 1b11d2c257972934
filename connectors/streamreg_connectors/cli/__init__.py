"""The `streamreg` command. Each command imports what it needs when it runs, so help is quick."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from streamreg.errors import StreamregError
from streamreg_connectors.cli import terminal
from streamreg_connectors.signals import watching

__all__ = ["main"]

# The shell's number for a command ended by Ctrl-C.
_INTERRUPTED = 130
# Importing numba and parsing rows both make many objects and few cycles. At Python's own
# threshold of 700 the collector would go through them again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def run(arguments: Sequence[str]) -> int:
    """Run one command and give its exit code. A failure is a message, and never a traceback."""
    from streamreg_connectors.cli.commands import app

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
            app(list(arguments), prog_name="streamreg")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    except StreamregError as error:
        terminal.error(str(error))
    except OSError as error:
        terminal.error(f"{error.filename or 'input or output'}: {error.strerror or error}")
    except MemoryError:
        terminal.error("out of memory; a file in time order with no --report needs the least")
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        terminal.error(f"unexpected {error!r}; run with PYTHONDEVMODE=1 to see where")
    return 1


def _interrupt(*_: object) -> NoReturn:
    # An exception would wait for the refits under way, and the compiler would print it.
    try:
        terminal.clear_status()
    finally:
        os._exit(_INTERRUPTED)


def main() -> NoReturn:
    signal.signal(signal.SIGINT, _interrupt)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    terminal.prepare()
    with watching({signal.SIGINT: _interrupt}):
        code = run(sys.argv[1:])
    # Spares the interpreter a last collection over everything that numba has made.
    gc.freeze()
    sys.exit(code)
