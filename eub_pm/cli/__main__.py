"""Lets `python -m eub_pm.cli` stand for `eub-pm`."""

from eub_pm.cli import main

if __name__ == "__main__":
    main()
