"""`make compatibility`: runs a release and the working tree on the same data, and compares their outputs."""
