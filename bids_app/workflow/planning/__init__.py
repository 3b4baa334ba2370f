"""Decides what a level will run, before any sample is read."""
