"""The kinds of round, a file for each. `search/_plans.py` says which take part."""
