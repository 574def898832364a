"""Find the input files, group them into units, and decide what each unit needs."""
