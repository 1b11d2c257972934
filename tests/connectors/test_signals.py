"""A signal ends a command even when it does not wake the main thread."""

import os
import signal
import subprocess
import sys

# The main thread keeps the GIL until it blocks, so the other one sees it only in a system call.
SIGNAL_ANOTHER_THREAD = """
import signal, sys, threading, time
from streamreg_connectors.cli import main

def signal_this_thread(waiting_in, numbers):
    main_thread = threading.main_thread().ident
    while sys._current_frames()[main_thread].f_code.co_qualname != waiting_in:
        time.sleep(0.01)
    for number in numbers.split():
        signal.pthread_kill(threading.get_ident(), int(number))

sys.setswitchinterval(1000)
arguments = sys.argv.pop(1), sys.argv.pop(1)
threading.Thread(target=signal_this_thread, args=arguments, daemon=True).start()
main()
"""


def signalled(waiting_in, numbers, *arguments):
    """The exit code and messages of a command whose standard input stays open."""
    script = [SIGNAL_ANOTHER_THREAD, waiting_in, " ".join(map(str, numbers))]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", *script, *arguments], **pipes) as process:
        try:
            messages = process.stderr.read().decode()
            return process.wait(), messages
        finally:
            process.kill()


def test_ctrl_c_ends_a_command_that_waits_for_a_pipe():
    assert signalled("OpenFile.__init__", [signal.SIGINT], "detect", "-") == (130, "")


def test_a_second_signal_ends_a_service_that_waits_for_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    arguments = ("serve", "--input", tmp_path / "pipe", "--port", "0")
    code, messages = signalled("LineReader._open", [signal.SIGTERM, signal.SIGINT], *arguments)
    assert code == 1
    assert "exiting before the state was saved" in messages
