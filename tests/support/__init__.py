"""Independent truths and small problems that the tests share."""
