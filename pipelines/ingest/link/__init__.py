"""Says whose the data are: paths, people, visits, stages and decisions."""
