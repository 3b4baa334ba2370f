"""Handles arguments, progress, messages and exit codes, and imports nothing heavy until it must."""
