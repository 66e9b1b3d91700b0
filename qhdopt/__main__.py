"""Makes ``python -m qhdopt`` the same as the ``qhdopt`` command."""

from qhdopt.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
