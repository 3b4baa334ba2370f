"""The check behind `make compatibility`, which holds the working tree against the releases."""
