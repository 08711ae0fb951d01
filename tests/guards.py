"""What the tests of the safety checks share: placing a fault, and running a step of one's own."""

import re
import uuid

from station.files.product_file import load_plan
from tests.harness import plan_of

# One string and one rail leave every kind of exchange in a run, at a third of the length.
SMALL = plan_of("lm36274", strings=[2], rails=["vneg"], rail_points=[5.4])

OUTPUT_ON, OUTPUT_OFF = r":OUTP\d? ON", r":OUTP\d? OFF"
LEVEL = r":SOUR\d?:VOLT(:LEV)? "
CURRENT_LIMIT = r".*:(PROT|ILIM) "


def before_step(runner, name, action):
    """Call `action` each time that the step of this name is about to start."""
    runner.observer.starting = lambda step, *_: action() if step == name else None


def commands(runner, role):
    """Test a good board, and return the step and text of each command to this role that is not a query."""
    runner.preflight()
    runner.station.next_board = {}
    assert runner.run("good").outcome == "PASS"
    found, step = [], ""
    for line in runner.station.timeline.transcript.text().splitlines():
        _, who, arrow, *words = line.partition(" # ")[0].split()
        if who == "step":
            step = words[0]
        elif (who, arrow) == (role, ">"):
            found += [(step, command) for command in " ".join(words).split(";") if "?" not in command]
    return found


def positions(runner, role, pattern, step=None):
    """Return the values of `ROLE.ignores_at` that spoil a command which begins with `pattern`."""
    found = [
        position
        for position, (during, command) in enumerate(commands(runner, role), 1)
        if re.match(pattern, command) and step in (None, during)
    ]
    assert found, (role, pattern, step)
    return found


def run_ignoring(runner, role, position, board=None):
    """Test a board with these defects while the instrument ignores one command."""
    runner.preflight()
    runner.station.next_board = {f"{role}.ignores_at": position, **(board or {})}
    return runner.run(f"SN{position}")


def always_ignore(runner, role, pattern):
    """Make an instrument ignore every command that begins with `pattern`."""
    runner.preflight()
    instrument = runner.station.virtual.instruments[role]
    handle = instrument.handle
    instrument.handle = lambda message: handle(
        ";".join(each for each in message.split(";") if not re.match(pattern, each))
    )


def plan_with_own_step(folder, body, chip="lm36274"):
    """Return a plan that powers the board and runs `body`, which passes unless it raises."""
    module = f"steps_{uuid.uuid4().hex}"
    lines = "".join(f"    {line}\n" for line in [*body.strip("\n").splitlines(), 'test.record("ok", True)'])
    (folder / f"{module}.py").write_text(f"def mine(test):\n{lines}", "utf-8")
    product = folder / "product.toml"
    product.write_text(f'chip = "{chip}"\n[[steps]]\ncall = "{module}:mine"\nchecks = ["ok"]\n', "utf-8")
    return load_plan(product).only(["mine"])


def assert_error(record, words):
    """Check that the run is an ERROR for this reason, and that the bench ended safe and unharmed."""
    assert record.outcome == "ERROR", record.reason
    assert words in record.reason
    assert record.sim == {"violations": [], "safe": True}
    assert record.safe
