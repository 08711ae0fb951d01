"""Which steps a product's `[skip]` takes out of a plan, and what a bench that cannot serve one is told."""

from collections.abc import Collection, Mapping, Sequence

from .step import Step
from .validation import Invalid, suggest

_ESSENTIAL = ("power_up", "identity")  # without them a run would measure nothing, and pass


def check_skip(stated: Mapping[str, str], steps: Collection[str]) -> None:
    for name, reason in stated.items():
        if name not in steps:
            hint = suggest(name, steps) or f"; there are {', '.join(steps)}"
            raise Invalid(f"there is no such step{hint}", "skip", name)
        if name in _ESSENTIAL:
            raise Invalid("the other steps rest on this one, so it cannot be skipped", "skip", name)
        if not reason.strip():
            raise Invalid("give the reason, which goes into every record", "skip", name)


def with_dependants(steps: Sequence[Step], stated: Mapping[str, str]) -> dict[str, str]:
    """Each of these steps that is left out, and why. Steps are safe without an optional one, so they stay."""
    reasons: dict[str, str] = {}
    for step in steps:
        missing = [need.name for need in step.needs if need.name in reasons and not need.optional]
        if step.name in stated:
            reasons[step.name] = stated[step.name]
        elif missing:
            reasons[step.name] = f"it rests on {missing[0]}, which is skipped"
    return reasons


def unserved(product: str, plan: str, lacks: Mapping[str, str]) -> str:
    """`lacks` says what each step needs."""
    lines = [f"this bench cannot run the {plan} plan of {product}:"]
    lines += [f"  {step} needs {what}" for step, what in lacks.items()]
    if not lacks.keys() & _ESSENTIAL:
        lines += ["Add that to the bench, or leave the steps out, each with its reason, in a product file:"]
        lines += ["  [skip]", *(f'  {step} = "this bench is not equipped for it"' for step in lacks)]
    elif "hwen" in lacks.get("identity", ""):
        lines += ['Wire HWEN, or if the board ties it high, put hwen = "tied" in a product file.']
    return "\n".join(lines)
