"""The operator's full screen, as a terminal draws it."""

import contextlib
import io
import struct

import pyte
import pytest
from rich.console import Console

from station.line.frame import Frame, laid_out
from station.line.panel_map import PanelMap, Tile
from station.line.states import State
from tests.harness import SHORT_PLAN
from tests.terminal import Terminal

fcntl, termios = pytest.importorskip("fcntl"), pytest.importorskip("termios")

MAIN = [State[name] for name in ("READY", "TESTING", "PASS", "FAIL", "HELD", "ERROR", "DANGER")]
WHOLE = [*MAIN, State.ASK, State.REFUSED, State.REPEAT]
STEPS = """
import os, pathlib, sys, time

def look(test):
    if test.serial == "SLOW":
        print("page 3 of 8")
        os.system("echo from a child")
        while not pathlib.Path("go").exists():
            time.sleep(0.01)
    if test.serial == "STUCK":
        time.sleep(3600)
    if test.serial == "TYPED":
        sys.stdout.buffer.write(b"bytes\\n")
        assert input("Press Enter") == "" and input("\\nWhich colour?") == "red"
    assert test.serial != "BROKEN"
    test.record("lit", test.ask("Is it lit?") if test.serial == "ASKED" else test.serial != "BAD")

def upload(record):
    assert pathlib.Path("go").exists()
"""
PRODUCT = 'chip = "lm3630a"\nserial_pattern = "[A-Z]+"\n[[steps]]\ncall = "steps:look"\nchecks = ["lit"]\n'


def drawn(frame, columns, lines, colours="256"):
    console = Console(
        file=io.StringIO(), force_terminal=True, color_system=colours, width=columns, height=lines
    )
    console.no_color = False
    console.print(laid_out(frame, [], console), end="")
    screen = pyte.Screen(columns, lines)
    pyte.Stream(screen).feed(console.file.getvalue().replace("\n", "\r\n"))
    return screen


def rows_of(screen):
    return ["".join(screen.buffer[y][x].data for x in range(screen.columns)) for y in range(screen.lines)]


def backgrounds(screen):
    return [screen.buffer[y][x].bg for y in range(screen.lines) for x in range(screen.columns)]


def frame_of(state, **more):
    long = "An engineer's long words. \x1b[2J [red]" * 20
    return Frame(state, "Do this", title=long, details=(long,) * 9, counters=long, prompt="Scan: _", **more)


@pytest.mark.parametrize("colours", ["256", "standard"])
@pytest.mark.parametrize("size", [(80, 24), (160, 50), (40, 12), (300, 20), (30, 60)], ids=str)
def test_each_state_fills_the_screen_with_its_own_colour_and_shape(size, colours):
    screens = [drawn(frame_of(state), *size, colours) for state in WHOLE]
    assert not any("default" in backgrounds(each) for each in screens)
    assert len({each.buffer[0][0].bg for each in screens}) == len(WHOLE)
    shapes = {tuple(row.translate({ord("█"): "#"}).count("#") for row in rows_of(each)) for each in screens}
    assert len(shapes) == len(WHOLE) and all(sum(map(bool, each)) >= 2 for each in shapes)


@pytest.mark.parametrize("lines", [3, 5, 8, 9, 12, 19, 20, 24, 31, 50])
@pytest.mark.parametrize("columns", [10, 21, 80, 161])
def test_the_word_the_instruction_and_the_prompt_fit_any_terminal(columns, lines):
    for state in WHOLE:
        rows = rows_of(drawn(frame_of(state), columns, lines, None))
        assert rows[-1].rstrip() == "Scan: _" and "Do this" in map(str.strip, rows)
        assert state.name in "".join(rows) and "\x1b" not in "".join(rows)


def test_letters_are_ten_lines_tall_at_80_by_24_and_twenty_or_more_at_160_by_50():
    for state in MAIN:
        heights = [
            sum("█" in row for row in rows_of(drawn(frame_of(state), *size, None)))
            for size in ((80, 24), (160, 50))
        ]
        assert heights[0] == 10 and heights[1] >= 20, state


def test_nothing_is_green_while_a_panel_is_being_tested():
    tiles = {1: Tile(State.PASS), 2: Tile(State.PASS), 3: Tile(State.TESTING)}
    green = drawn(frame_of(State.PASS), 80, 24).buffer[0][0].bg
    for all_in, is_green in ((State.TESTING, False), (None, True)):
        screen = drawn(frame_of(State.TESTING, panel=PanelMap(((1, 2, 3),), tiles, all_in)), 80, 24)
        assert (green in backgrounds(screen)) == is_green and "1 PASS" in "".join(rows_of(screen))


class Watched(Terminal):
    """A terminal that draws what it is sent, and counts its bell."""

    def __init__(self, folder, stack):
        super().__init__(folder, stack)
        self.screen, self.rings = pyte.Screen(80, 24), 0
        self._feed = pyte.ByteStream(self.screen).feed
        self.resize(80, 24)

    def resize(self, columns, lines):
        self.screen.resize(lines, columns)
        fcntl.ioctl(self.ours, termios.TIOCSWINSZ, struct.pack("HHHH", lines, columns, 0, 0))

    @property
    def text(self):
        self._feed(self.shown)
        self.rings, self.shown = self.rings + self.shown.count(b"\a"), b""
        return "\n".join(rows_of(self.screen))

    def see(self, *words):
        self.wait_until(lambda: all(each in self.text for each in words))

    def scan(self, label, *words):
        self.key(label.encode() + b"\r")
        self.see(*words, ": _")

    def hear(self, rings):
        self.wait_until(lambda: self.text and self.rings >= rings)
        assert self.rings == rings
        self.rings = 0


@pytest.fixture
def terminal(tmp_path, monkeypatch):
    monkeypatch.delenv("NO_COLOR", raising=False)
    (tmp_path / "steps.py").write_text(STEPS)
    (tmp_path / "p.toml").write_text(PRODUCT + SHORT_PLAN)
    with contextlib.ExitStack() as stack:
        yield Watched(tmp_path, stack)


def test_a_shift_shows_each_state_with_its_instruction_and_its_bell(terminal, cli):
    terminal.start("--lot", "L1")
    terminal.see("READY", "Put a board in the fixture", ": _")
    for label, words, rings in (
        ("A", ("PASS  A", "Put it with the good boards"), 1),
        ("BAD", ("FAIL  BAD", "Put it in the reject bin"), 3),
        ("A", ("REPEAT", "had already passed"), 3),
        ("123", ("REFUSED", "123 is not a serial", "scan it again"), 3),
        ("BROKEN", ("ERROR  BROKEN", "Test it again"), 3),
        ("BROKEN", ("(attempt 2)", "Call a technician"), 3),
    ):
        terminal.scan(label, *words)
        terminal.hear(rings)
    cli("disposition A hold --by QA --reason why --db r.db")
    terminal.scan("A", "HELD  A", "Set it aside")
    terminal.key(b"ASKED\r")
    terminal.see("ASK", "Is it lit? [y/n]", "> _")
    terminal.scan("y", "PASS  ASKED")
    terminal.scan("/lot L2", "READY", "lot L2", "Tested 0")
    terminal.key(b"/quit\r")
    assert terminal.exit_code() == 3


def test_testing_follows_a_resize_and_shows_a_steps_last_words(terminal, tmp_path):
    terminal.start("--no-bell", "--language", "zh_CN", TERM="xterm-256color")
    terminal.see("扫描电路板条码: _")
    terminal.key(b"SLOW\r")
    terminal.see("TESTING", "请勿触摸", "page 3 of 8", "from a child")
    yellow = terminal.screen.buffer[0][0].bg
    terminal.resize(160, 50)
    terminal.wait_until(lambda: terminal.text and terminal.screen.buffer[49][159].bg == yellow)
    (tmp_path / "go").touch()
    terminal.see("合格。", "PASS  SLOW", ": _")
    terminal.key(b"quit\r")
    assert terminal.exit_code() == 0 and terminal.text and terminal.rings == 0


def test_a_steps_input_gets_every_key_and_ctrl_c_still_stops_it(terminal):
    terminal.start()
    terminal.see(": _")
    for last_keys in (b"red\r", b"\x03"):
        terminal.key(b"TYPED\r")
        terminal.see("ASK", "Press Enter", "> _")
        terminal.key(b"\r")
        terminal.see("ASK", "  Which colour?  ", "> _")
        terminal.key(last_keys)
        if last_keys != b"\x03":
            terminal.see("PASS  TYPED", ": _")
    assert (terminal.exit_code(), terminal.stored()) == (4, {"TYPED": "ABORTED"})


def test_danger_flashes_and_rings_until_enter_which_a_scan_cannot_give(terminal, tmp_path):
    (tmp_path / "p.toml").write_text('chip = "lm36274"')
    terminal.start("--sim-set", "supply.dead_at=40")
    terminal.see(": _")
    terminal.key(b"A\r")
    terminal.see("DANGER", "Do not touch it", "MAY STILL BE POWERED", "press Enter")
    terminal.key(b"B\r\n")
    colours, rings = set(), terminal.rings
    terminal.wait_until(
        lambda: (
            terminal.text
            and (
                colours.add(terminal.screen.buffer[0][0].bg)
                or (len(colours) > 1 and terminal.rings > rings + 4)
            )
        )
    )
    assert terminal.process.poll() is None
    terminal.key(b"\r")
    terminal.wait_for(b"\x1b[?1049l")  # the shell's own screen is back, and the warning is printed on it
    terminal.wait_for("█████".encode())
    terminal.wait_for(b"MAY STILL BE POWERED")
    assert (terminal.exit_code(), terminal.stored()) == (3, {"A": "ERROR"})


def test_the_operator_is_told_of_results_that_wait_until_they_are_sent(terminal, tmp_path):
    (tmp_path / "p.toml").write_text(
        f'{PRODUCT}[hooks]\nafter = "steps:upload"\nretry_interval = 0.1\n{SHORT_PLAN}'
    )
    terminal.start()
    terminal.see(": _")
    terminal.scan("A", "PASS  A", "Results that have not been sent: 1")
    (tmp_path / "go").touch()
    terminal.wait_until(lambda: "not been sent" not in terminal.text and "PASS  A" in terminal.text)


@pytest.mark.slow
def test_a_stuck_step_ends_the_shift_with_its_name_left_on_the_terminal(terminal, tmp_path):
    (tmp_path / "p.toml").write_text(f"{PRODUCT}timeout = 0.5\n{SHORT_PLAN}")
    terminal.start()
    terminal.see(": _")
    terminal.key(b"STUCK\r")
    for words in (b"\x1b[?1049l", b"Call a technician", b"The step look is stuck"):
        terminal.wait_for(words)
    assert terminal.exit_code() == 3


@pytest.mark.slow
def test_a_stalled_terminal_never_holds_a_powered_board_in_the_loop(terminal, tmp_path):
    terminal.start()
    terminal.see(": _")
    terminal.key(b"SLOW\r")
    terminal.see("page 3 of 8")
    termios.tcflow(terminal.theirs, termios.TCOOFF)
    (tmp_path / "go").touch()
    terminal.wait_until(lambda: terminal.stored() == {"SLOW": "PASS"})
    termios.tcflow(terminal.theirs, termios.TCOON)
    terminal.see("PASS  SLOW", ": _")
