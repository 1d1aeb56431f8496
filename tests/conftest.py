import logging

import pytest


@pytest.fixture(autouse=True)
def _same_log_level():
    """The validation scripts silence the library, which must not outlast the test that ran one."""
    logger = logging.getLogger("eub_pm")
    level = logger.level
    yield
    if level != logging.NOTSET:
        logger.setLevel(level)
