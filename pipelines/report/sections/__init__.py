"""Each module makes the blocks of one or more sections of the cohort report."""
