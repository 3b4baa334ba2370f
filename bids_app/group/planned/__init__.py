"""The group's tests of planned measures, which take nothing but the participants' tables."""

from bids_app.group.planned.effects import factorial_effects, plain_effects

__all__ = ["factorial_effects", "plain_effects"]
