"""The built-in test procedures. Each declares its measurements, then takes and records them.

No step imports another. `sequences.plan` gives their order and what each depends on, `sequences.measure`
holds the methods that they share, and `sequences.diagnose` explains a measurement that has failed.

When `test.record` is given a value that fails, its diagnoser runs before the step goes on. A diagnoser may
light a string again or discharge BL_OUT. A step finds VIN and its limit as the step before left them.
"""
