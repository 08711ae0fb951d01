"""Runs as STDF V4: a part for each run, and a parametric test for each measurement."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import lru_cache
from itertools import chain
from typing import Any, BinaryIO

from Semi_ATE import STDF

from db.records import DECIDED, Measurement, RunRecord

_HARD_BINS = {"PASS": 1, "FAIL": 2, "ERROR": 3, "ABORTED": 4, "INTERRUPTED": 5, "RUNNING": 5}
_FIRST_FAILURE_BIN = 10
_ALL_HEADS = {"HEAD_NUM": 255, "SITE_NUM": 0}
_RESULT_AT = 12  # bytes into a PTR
_LARGEST = 3.4e38  # of a four-byte float


def _ascii(text: str) -> str:
    """The library drops what is not ASCII and cuts at 255 characters, both without a trace."""
    escaped = text.encode("ascii", "backslashreplace").decode()
    return escaped if len(escaped) <= 255 else f"{escaped[:243]}...~{zlib.crc32(escaped.encode()):08x}"


def _bits(*set_bits: int | None) -> list[str]:
    return ["1" if bit in set_bits else "0" for bit in range(7, -1, -1)]


def _record(kind: str, **fields: Any) -> bytes:
    record = getattr(STDF, kind)(version="V4", endian="<")
    for name, value in fields.items():
        record.set_value(name, _ascii(value) if isinstance(value, str) else value)
    return bytes(record.__repr__())


def _single(value: float | None) -> float:
    return max(-_LARGEST, min(_LARGEST, value or 0.0))


@lru_cache(maxsize=4096)
def _blank_test(
    name: str, unit: str, low: float | None, high: float | None, verdict: str, valid: bool
) -> bytes:
    return _record(
        "PTR",
        TEST_NUM=zlib.crc32(name.encode()) >> 1,  # the same in every file
        TEST_FLG=_bits({"FAIL": 7, "INFO": 6}.get(verdict), None if valid else 1),
        PARM_FLG=_bits(6, 7),  # a value equal to a limit passes
        RESULT=0.0,
        TEST_TXT=name,
        OPT_FLAG=_bits(1, 2, 3, 6 if low is None else None, 7 if high is None else None),
        LO_LIMIT=_single(low),
        HI_LIMIT=_single(high),
        UNITS=unit,
    )


def _test(each: Measurement) -> bytes:
    """Only RESULT differs from board to board, and the library is slow to build a record."""
    record = bytearray(
        _blank_test(each.name, each.unit, each.low, each.high, each.verdict, each.value is not None)
    )
    struct.pack_into("<f", record, _RESULT_AT, _single(each.value))
    return bytes(record)


def write_stdf(file: BinaryIO, records: Iterable[RunRecord], distinct: Mapping[str, list[str]]) -> None:
    """`distinct` holds every lot, product, station, plan and operator among the runs."""
    remaining = iter(records)
    first = next(remaining, None)
    last = first.started_at if first else datetime.now(UTC)
    header = {
        "LOT_ID": "lot",
        "PART_TYP": "product",
        "NODE_NAM": "station",
        "JOB_NAM": "plan",
        "OPER_NAM": "operator",
    }
    file.write(_record("FAR", CPU_TYPE=2, STDF_VER=4))
    file.write(
        _record(
            "MIR",
            **dict.fromkeys(("SETUP_T", "START_T"), int(last.timestamp())),
            **{field: ",".join(distinct[column]) for field, column in header.items()},
            STAT_NUM=1,
            MODE_COD="D" if first and first.simulated else "P",
            TSTR_TYP="backlight-station",
            USER_TXT="simulated" if first and first.simulated else "",
        )
    )
    hard: Counter[int] = Counter()
    soft: Counter[str] = Counter()
    soft_bins, seen = dict(_HARD_BINS), set()
    for record in chain([first] if first else [], remaining):
        cause = record.failures[0].name if record.outcome == "FAIL" else record.outcome
        soft_bins.setdefault(cause, _FIRST_FAILURE_BIN + len(soft_bins) - len(_HARD_BINS))
        hard[_HARD_BINS[record.outcome]] += 1
        soft[cause] += 1
        board, is_decided = (record.product, record.serial), record.outcome in DECIDED
        supersedes = 0 if is_decided and board in seen else None
        seen |= {board} if is_decided else set()
        file.write(_record("PIR", HEAD_NUM=1, SITE_NUM=1))
        file.writelines(map(_test, record.measurements))
        file.write(
            _record(
                "PRR",
                PART_FLG=_bits(supersedes, *{"PASS": (), "FAIL": (3,)}.get(record.outcome, (2, 3, 4))),
                NUM_TEST=len(record.measurements),
                HARD_BIN=_HARD_BINS[record.outcome],
                SOFT_BIN=soft_bins[cause],
                TEST_T=round(1000 * (record.duration_s or 0)),
                PART_ID=record.serial,
                PART_TXT=record.lot,
            )
        )
        last = record.finished_at or record.started_at
    names = {number: name for name, number in reversed(_HARD_BINS.items())}
    bins = [("HBIN", number, names[number], count) for number, count in sorted(hard.items())]
    for kind, number, name, count in bins + [
        ("SBIN", soft_bins[name], name, count) for name, count in soft.items()
    ]:
        fields = {"NUM": number, "CNT": count, "PF": "P" if name == "PASS" else "F", "NAM": name}
        file.write(
            _record(f"{kind[0]}BR", **_ALL_HEADS, **{f"{kind}_{key}": each for key, each in fields.items()})
        )
    aborted = hard.total() - hard[1] - hard[2]
    file.write(_record("PCR", **_ALL_HEADS, PART_CNT=hard.total(), GOOD_CNT=hard[1], ABRT_CNT=aborted))
    file.write(_record("MRR", FINISH_T=int(last.timestamp())))
