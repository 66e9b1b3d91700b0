"""Local solvers, which take shots down to nearby minima. All of it is private."""
