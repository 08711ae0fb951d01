"""Which rows of a chip's datasheet a product's plans check."""

from collections.abc import Sequence
from typing import Any

from .plan import Plan
from .product import Product


def coverage(plans: Sequence[Plan]) -> list[dict[str, Any]]:
    """Return each row of the electrical table, with the measurements that judge it or why none does."""
    product, table = plans[0].product, []
    shipped = Plan.build(Product.shipped(product.chip), "full")
    testable = {row for limit in shipped.limits.values() for row in limit.rows}
    for key, row in product.sheet.items():
        if key != row.key:
            continue
        by_plan = {
            plan.name: [name for name, limit in plan.limits.items() if key in limit.rows and limit.is_judged]
            for plan in plans
        }
        plan = next((name for name, names in by_plan.items() if names), None)
        left_out = "this product's file leaves it out" if key in testable else ""
        table.append(
            {
                **{
                    name: getattr(row, name)
                    for name in ("parameter", "condition", "min", "max", "unit", "section")
                },
                "plan": plan,
                "measurements": by_plan[plan] if plan else [],
                "reason": "" if plan else _why_skipped(plans, key) or row.not_tested or left_out,
            }
        )
    return table


def _why_skipped(plans: Sequence[Plan], row: str) -> str:
    for plan in plans:
        for step, limits in plan.unmeasured.items():
            if any(row in limit.rows and limit.is_judged for limit in limits.values()):
                return f"{step} is skipped: {plan.skipped[step]}"
    return ""
