"""Poverty rates with their bootstrap MSE by samplics. It imports nothing of ours."""

import contextlib
import io
import json
import sys
import time
import warnings

import numpy as np

SIMULATIONS = REFITS = 50

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    from samplics.sae import EbUnitModel
    from samplics.utils.types import FitMethod

    data = np.load(sys.argv[1])
    x, y, area, sampled, line = (data[name] for name in ("x", "y", "area", "sampled", "line"))

    def poor(values):
        return np.mean(values < line, axis=-1)

    started = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()):
        model = EbUnitModel(method="REML", boxcox=0, constant=0)
        # In samplics 0.6, `fit` needs the method as an enum, and the rest needs it as text.
        model.method = FitMethod.reml
        model.fit(y[sampled], x[sampled], area[sampled])
        model.method = "REML"
        model.predict(x[~sampled], area[~sampled], poor, SIMULATIONS, show_progress=False)
        model.bootstrap_mse(x[~sampled], area[~sampled], poor, REFITS, show_progress=False)
    estimate = [float(model.area_est[each]) for each in np.unique(area)]
    print(json.dumps({"seconds": time.process_time() - started, "estimate": estimate}))
