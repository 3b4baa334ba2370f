"""The command line: arguments, progress, messages and exit codes. It imports nothing heavy until it must."""
