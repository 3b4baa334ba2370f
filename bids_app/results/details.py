"""Typed access to the small values that `_provenance.json` keeps under `Details`."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Self

from bids_app.results.result import Result


@dataclass(frozen=True)
class Details:
    """Each subclass names the values that one part of the program stores and reads back.

    A field with a default may be absent from a result. A trailing underscore is no part of a stored key.
    """

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls.from_stored(result.details)

    @classmethod
    def from_stored(cls, stored: Any) -> Self:
        keys = {field.name: field.name.rstrip("_") for field in fields(cls)}
        return cls(**{name: stored[key] for name, key in keys.items() if key in stored})

    def stored(self) -> dict[str, Any]:
        values = asdict(self)
        for field in fields(self):
            if field.default is None and values[field.name] is None:
                del values[field.name]
        return {name.rstrip("_"): value for name, value in values.items()}


@dataclass(frozen=True)
class GroupDetails(Details):
    participants: list[str] | None = None
    """Holds the labels of those who count. A participant's own result has none."""


def participants_of(result: Result) -> list[str]:
    return GroupDetails.of(result).participants or []


def is_group(result: Result) -> bool:
    return GroupDetails.of(result).participants is not None
