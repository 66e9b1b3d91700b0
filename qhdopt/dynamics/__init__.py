"""States that evolve and can be measured. All of it is private."""
