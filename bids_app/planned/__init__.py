"""Planned measures: the channels, windows and bands that a study names before it looks at its data."""
