"""Cleaning and referencing: from the files of a unit to one continuous signal."""
