"""Runs the app: plans the steps of a level, keeps the results that still hold, and runs the rest."""
