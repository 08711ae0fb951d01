"""The code behind the pytest plugin and the bring-up commands, for an engineer at the bench."""

# This is here so that `station --help` can show it without loading any driver.
ACTIONS = (
    "Write with 0x05=0xff or bl_en=1; read with 0x05 or bl_en; measure a net with vpos, led1, "
    "led1.current or vin.current; and wait=0.05, pwm=0.5, hwen=0, lcm_en1=1. "
    "field:vpos reads a field that is named like a net."
)
