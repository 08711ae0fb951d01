"""Words for a repair technician: which balls to look at, and which could be bridged."""

from collections.abc import Collection

from ..product import Product

LOGIC = ("hwen", "pwm", "scl", "sda", "intn", "lcm_en1", "lcm_en2", "asel", "sel")
GROUNDS = ("gnd", "agnd", "bl_gnd", "lcm_gnd", "cp_gnd")


def suspects(product: Product, *nets: str) -> str:
    """Those of these nets that the chip has, each with its ball."""
    present = product.driver.nets().values()
    return ", ".join(f"{net.upper()} ({product.ball(net)})" for net in nets if net in present)


def neighbours(product: Product, net: str, among: Collection[str] | None = None) -> list[str]:
    """The nets at the balls beside this one's, in its row or column."""
    nets = product.driver.nets()

    def touch(one: str, other: str) -> bool:
        return sum(abs(ord(a) - ord(b)) for a, b in zip(one, other, strict=True)) == 1

    own = [ball for ball, each in nets.items() if each == net]
    beside = [each for ball, each in nets.items() if any(touch(ball, mine) for mine in own)]
    return [each for each in dict.fromkeys(beside) if each not in (net, "nc") and each in (among or beside)]


def joint(product: Product, net: str, among: Collection[str] | None = None) -> str:
    """A net's ball, and the bridges that could look the same."""
    beside = suspects(product, *neighbours(product, net, among))
    return suspects(product, net) + (f", and for a bridge from it to {beside}" if beside else "")


def overload(product: Product) -> str:
    """Why a board may pull its supply down."""
    pwm = f"{joint(product, 'pwm')}, since a high level there lights this chip; then "
    first = pwm if product.driver.lights_from_reset else ""
    return f"the board pulled VIN down: check {first}the boost's parts for a short"
