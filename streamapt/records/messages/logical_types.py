"""Avro's logical types, read so that one odd field does not cost its record.

fastavro keeps its readers in one table for the whole process, so ours go in under other names.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

# From a value, the writer's schema and the reader's.
Reader = Callable[[Any, Any, Any], Any]

_OURS = "streamapt-"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_MAX_DECIMAL_BYTES = 64


def as_ours(member: dict[str, Any]) -> dict[str, Any]:
    """An object of a schema, with the name of our reader for it."""
    full_name = f"{member.get('namespace')}.{member.get('name')}"
    names = full_name, member.get("name"), member.get("connect.name")
    kind = _VARIABLE_DECIMAL if _VARIABLE_DECIMAL in names else member.get("logicalType")
    return member if kind is None else member | {"logicalType": f"{_OURS}{kind}"}


def readers(library: Mapping[str, Reader]) -> dict[str, Reader]:
    """Ours, given the library's. Both are named by the type, a hyphen and the logical type."""
    found: dict[str, Reader] = {
        name: partial(_lenient, read) for name, read in library.items() if _OURS not in name
    }
    # The library's own decimals take minutes for a megabyte of digits.
    found["bytes-decimal"] = found["fixed-decimal"] = _fixed_scale
    found[f"record-{_VARIABLE_DECIMAL}"] = _variable_scale
    return {name.replace("-", f"-{_OURS}", 1): read for name, read in found.items()}


def _lenient(read: Reader, value: Any, schema: Any, wanted: Any) -> Any:
    """A number that is no time becomes text, so that it is neither watched nor taken for one."""
    try:
        return read(value, schema, wanted)
    except (ValueError, OverflowError):
        return f"out of range: {value}" if isinstance(value, int) else value


def _fixed_scale(data: bytes, schema: Any, _: Any) -> float:
    return _decimal(data, schema.get("scale", 0))


def _variable_scale(record: dict[str, Any], *_: Any) -> float:
    return _decimal(record["value"], record["scale"])


def _decimal(data: bytes, scale: int) -> float:
    if len(data) > _MAX_DECIMAL_BYTES:
        raise ValueError(f"a decimal has over {_MAX_DECIMAL_BYTES} bytes")
    return float(f"{int.from_bytes(data, signed=True)}e{-int(scale)}")
