"""Estimates the signals of cortical regions from scalp EEG: the head, its lead field and the inverse."""
