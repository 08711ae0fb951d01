"""The command on a terminal of its own."""

import contextlib
import os
import select
import sqlite3
import subprocess
import sys
import time

from tests.harness import STATION

# So that the keys which raise signals, and flow control, work as they do for a person.
ON_ITS_OWN_TERMINAL = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"


class Terminal:
    def __init__(self, folder, stack):
        self.folder, self.shown, self._stack = folder, b"", stack
        self.ours, self.theirs = os.openpty()
        self._open = [self.ours, self.theirs]
        stack.callback(self.close)

    def close(self):
        while self._open:
            os.close(self._open.pop())

    def start(self, *more, command="run --sim --product p.toml --db r.db", **environment):
        words = [*STATION, *command.split(), *more]
        self.process = subprocess.Popen(
            [sys.executable, "-c", ON_ITS_OWN_TERMINAL, *words],
            cwd=self.folder,
            stdin=self.theirs,
            env={**os.environ, "TERM": "xterm", "COLUMNS": "100", "LINES": "24", **environment},
        )
        self._stack.enter_context(self.process)
        self._stack.callback(self.process.kill)

    def key(self, keys):
        os.write(self.ours, keys)

    def wait_until(self, is_so):
        deadline = time.monotonic() + 60
        while not is_so():
            assert time.monotonic() < deadline, self.shown.decode()
            if select.select([self.ours], [], [], 0.02)[0]:
                self.shown += os.read(self.ours, 65536)

    def wait_for(self, words):
        self.wait_until(lambda: words in self.shown)
        self.shown = self.shown.partition(words)[2]

    def exit_code(self):
        self.wait_until(lambda: self.process.poll() is not None)
        return self.process.returncode

    def stored(self):
        with contextlib.closing(sqlite3.connect(self.folder / "r.db")) as connection:
            return dict(connection.execute("SELECT serial, outcome FROM board_runs"))
