"""The external programs, such as a programmer, that a step starts with `test.run`."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import IO

from . import processes

Word = str | int | float | os.PathLike[str]

_MOST_READ = 10_000_000  # bytes from the end of each of a program's two outputs


class Program:
    """A program that was started. Its output goes to files, as a full pipe would block it."""

    def __init__(self, argv: list[str], given: bytes, cwd: Word | None, env: Mapping[str, str]) -> None:
        self.result: subprocess.CompletedProcess[str] | None = None
        with contextlib.ExitStack() as files, tempfile.TemporaryFile() as stdin:
            self._outputs = [files.enter_context(tempfile.TemporaryFile()) for _ in range(2)]
            stdin.write(given)
            stdin.seek(0)
            # In a session of its own it has no terminal, so it cannot read the keyboard or get its Ctrl-C.
            self._process = subprocess.Popen(
                argv,
                stdin=stdin,
                stdout=self._outputs[0],
                stderr=self._outputs[1],
                cwd=None if cwd is None else str(cwd),
                env={**os.environ, **env, **processes.ownership()},
                start_new_session=True,
            )
            self._files = files.pop_all()

    def is_running(self) -> bool:
        return self._process.poll() is None

    def end(self) -> subprocess.CompletedProcess[str]:
        """End the program if it is still running, and return its exit code and output."""
        if self.result is None:
            if self.is_running():
                processes.end_by_id(self._process.pid)
            with self._files:
                texts = [_text_of(each) for each in self._outputs]
            code = self._process.poll()
            self.result = subprocess.CompletedProcess(
                self._process.args, -1 if code is None else code, *texts
            )
        return self.result


def _text_of(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _MOST_READ))
    return file.read(_MOST_READ).decode("utf-8", "replace").replace("\r\n", "\n")


class Programs:
    """Starts one step's programs, and gives `keep` each one's command, output and exit code."""

    def __init__(self, keep: Callable[[str], None]) -> None:
        self._keep = keep
        self._running: list[Program] = []

    def start(
        self, argv: Sequence[Word], given: str | bytes, cwd: Word | None, env: Mapping[str, str]
    ) -> Callable[[bool], subprocess.CompletedProcess[str] | None]:
        """Start a program. Return a function that gives its result if it has ended, or is told to end it."""
        if isinstance(argv, str | bytes | os.PathLike) or not argv:
            raise TypeError(
                f'give the program and its arguments as a list, such as ["tool", "-v"], not {argv!r}'
            )
        program = Program([*map(str, argv)], given.encode() if isinstance(given, str) else given, cwd, env)
        self._running.append(program)
        return lambda must_end: self._end(program) if must_end or not program.is_running() else None

    def _end(self, program: Program) -> subprocess.CompletedProcess[str]:
        was_running, done = program.is_running(), program.end()
        if program in self._running:
            self._running.remove(program)
            ending = "It was stopped." if was_running else f"Its exit code was {done.returncode}."
            parts = (f"$ {subprocess.list2cmdline(done.args)}", done.stdout, done.stderr, f"[{ending}]")
            self._keep("".join(each.removesuffix("\n") + "\n" for each in parts if each))
        return done

    def end_all(self) -> None:
        for program in self._running.copy():
            self._end(program)
