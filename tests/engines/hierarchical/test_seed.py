"""A seed fixes NUTS's draws, whatever the state of the machine."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import eub_pm as eub
model = eub.Model("deaths ~ deprivation", eub.load_example(), "poisson", exposure="expected")
posterior = model.sample(300, 300, 2, random_seed=1, cores={cores}, progressbar=False)
print(posterior.p)
"""


@pytest.mark.exhaustive
@pytest.mark.slow
def test_an_empty_cache_on_one_core_and_a_warm_one_on_two_agree(tmp_path):
    environment = {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    cold, warm = (
        subprocess.check_output([sys.executable, "-c", SCRIPT.format(cores=cores)], env=environment)
        for cores in (1, 2)
    )
    assert float(cold) == float(warm)
