"""A basis learnt elsewhere, from a finished run or a CBV file."""
