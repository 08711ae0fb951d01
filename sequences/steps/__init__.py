"""The built-in test procedures. Each declares its measurements, then takes and records them.

No step imports another. `sequences.plan` gives their order and what each depends on, `sequences.measure`
holds the methods that they share, and `sequences.diagnose` explains a measurement that has failed.
"""
