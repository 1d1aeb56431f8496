"""The real-data tables of docs/validation.md: `python3 tests/run.py --validation`."""
