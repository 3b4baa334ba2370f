"""Refuses arguments of the public functions that would give a wrong answer, or a baffling error."""

from typing import Any

import numpy as np

from bids_app.numerics.arrays import Bool, Float


def require(condition: Any, message: str) -> None:
    """Raise a ValueError with the message unless the condition holds."""
    if not condition:
        raise ValueError(message)


def real(values: Any, name: str, *axes: str) -> Float:
    """Return the values as a floating-point array, since integers would overflow when squared.

    name: what an error calls the argument. axes: the name of each axis it must have; none allows any shape.
    """
    array = np.asarray(values)
    require(array.dtype.kind in "fiub", f"{name} must hold real numbers, not {array.dtype}.")
    wanted = f"({', '.join(axes)})"
    require(not axes or array.ndim == len(axes), f"{name} must have the shape {wanted}, not {array.shape}.")
    return array if array.dtype.kind == "f" else array.astype(float)


def finite(values: Any, name: str, *axes: str) -> Float:
    """Return the values as `real` does, provided that none is NaN or infinite."""
    array = real(values, name, *axes)
    require(np.isfinite(array).all(), f"{name} holds NaN or infinite values. Leave those out.")
    return array


def flags(values: Any, name: str, shape: tuple[int, ...]) -> Bool:
    """Return the values as booleans, provided that they have this shape and are all true or false."""
    array = np.asarray(values)
    require(array.shape == shape, f"{name} must have the shape {shape}, not {array.shape}.")
    if array.dtype != bool:
        require(np.isin(array, (0, 1)).all(), f"{name} must hold only True and False, or 1 and 0.")
    return array.astype(bool, copy=False)


def require_lags(lags: Any) -> None:
    successive = isinstance(lags, range) and lags.step == 1 and len(lags) > 0
    require(successive, "lags must be a range of successive samples, such as range(-20, 101).")
