"""Other ways to take the same measurements. `station qualify` tries each, since all should agree."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Variation:
    words: str = ""  # to follow "with"
    is_slow: bool = False  # every reading lasts whole mains cycles, after longer settling
    step_share: float = 1.0  # of the usual step of a threshold search, and of the usual current of a ramp
    other_load: bool = False  # strings are lit singly, rails beside the backlight, and droop at half load


USUAL = Variation()
VARIATIONS = (
    Variation("slow readings and longer settling", is_slow=True),
    Variation("smaller search steps and slower ramps", step_share=0.3),
    Variation("other loads", other_load=True),
)
