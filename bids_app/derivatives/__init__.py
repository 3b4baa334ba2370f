"""The only code that names or writes outputs."""
