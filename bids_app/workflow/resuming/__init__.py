"""Decides whether the results of an earlier run still hold."""
