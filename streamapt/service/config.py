"""Reading options from a TOML file."""

import codecs
import tomllib
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

from streamapt.records.record import quoted
from streamapt.service.errors import ServiceError

MAX_BYTES = 1 << 20


def read_config(path: Path, repeatable: Mapping[str, bool]) -> dict[str, str | list[str]]:
    """The file's options as a command line would spell them, so that both are checked alike.

    Args:
        repeatable: For each option's name, with underscores, whether it may have several values.

    Raises:
        ServiceError: Its message never quotes a value, which might be a password.
    """
    options: dict[str, str | list[str]] = {}
    for written, value in _parse(path).items():
        name = written.replace("-", "_")
        if isinstance(value, dict):
            raise ServiceError(f"{path}: options belong at the top level, not in [{written}]")
        if name not in repeatable:
            close = get_close_matches(name.lower(), repeatable, n=1)
            hint = f"; did you mean {close[0].replace('_', '-')!r}?" if close else ""
            raise ServiceError(f"{path}: unknown option {quoted(written)}{hint}")
        if name in options:
            raise ServiceError(f"{path}: {written} is set twice")
        values = value if isinstance(value, list) and repeatable[name] else [value]
        if not all(isinstance(item, str | int | float) for item in values):
            raise ServiceError(f"{path}: {written} takes a text or a number")
        texts = [str(item) for item in values]
        options[name] = texts if repeatable[name] else texts[0]
    return options


def _parse(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ServiceError(f"{path} is too large for a configuration file")
        # TOML is UTF-8, but Windows tools like to add a byte-order mark, or to write UTF-16.
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise ServiceError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ServiceError(f"{path} is not UTF-8 text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ServiceError(f"{path} is not valid TOML: {error}") from None
