"""What is kept. The records are public; read the database itself through its two views."""

from .records import Measurement, RunRecord, StepRecord

__all__ = ["Measurement", "RunRecord", "StepRecord"]
