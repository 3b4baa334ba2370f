"""The base class and the value types that every part of the configuration shares."""

import json
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from bids_app.errors import suggest


class Settings(BaseModel):
    """A frozen table of the configuration that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return given


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("the first number must be below the second.")
    return pair


def _as_texts(given: Any) -> Any:
    values = given if isinstance(given, list | tuple) else [given]
    if not values or not all(isinstance(value, str | int | float) for value in values):
        raise ValueError("expected a text, a number, or a list of them.")
    return tuple(str(value).lower() if isinstance(value, bool) else str(value) for value in values)


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e6)]
Seconds = Annotated[float, Field(strict=True, ge=-3600, le=3600)]
Window = Annotated[tuple[Seconds, Seconds], AfterValidator(_ascending)]
Band = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]
Selector = dict[str, Texts]
"""Picks events: each column must hold one of its values. An empty selector picks every event."""
Contrasts = dict[str, Annotated[dict[str, Number], Field(min_length=1)]]
"""For each contrast, the weight of each named response."""


def toml_value(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
