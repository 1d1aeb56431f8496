"""`check_family` accepts right families, and names what is wrong with the others."""

import numpy as np
import pytest
from scipy import special

import eub_pm as eub
from eub_pm.families import FAMILIES, ops
from eub_pm.families.binomial import Binomial
from eub_pm.families.normal import Normal
from eub_pm.families.poisson import Poisson
from tests import oracle
from tests.cases import linear_predictor, model_of, synthetic


def tilt(mean):
    return 0.5 + mean * mean


class Tilt:
    def precision(self, mean, nu):
        return super().precision(mean, nu) * tilt(mean)


TILTED = {name: type("Tilted", (Tilt, type(family)), {})() for name, family in FAMILIES.items()}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_right_families_pass(name):
    assert eub.check_family(name) is None
    assert eub.check_family(TILTED[name], random_seed=np.random.default_rng(1)) is None


@pytest.mark.parametrize("name", oracle.FAMILIES)
def test_a_fit_and_its_estimates_follow_an_overridden_precision(name):
    data = synthetic(name)
    fit = model_of(name, data, family=TILTED[name]).fit()
    z, n, eta = data["y"].to_numpy(), data["n"].to_numpy(), linear_predictor(fit, data)
    area = (name, z, n, eta, fit.nu * tilt(oracle.mean(name, eta)), fit.p)
    assert fit.p > 0
    assert fit.loglik == pytest.approx(oracle.log_density(*area).sum(), abs=1e-8)
    table = fit.estimates("naive")[["prob_effect", "estimate", "posterior_var"]]
    np.testing.assert_allclose(table.T, oracle.posterior(*area), rtol=1e-7)


def test_reml_is_refused_where_the_effects_variance_varies():
    model = model_of("normal", synthetic("normal"), family=TILTED["normal"], p=1)
    with pytest.raises(eub.DataError, match=r"(?i)reml"):
        model.fit(reml=True)


def altered(base, member, change):
    """A family whose `member` passes its right result, then its arguments, through `change`."""

    def wrong(self, *arguments):
        return change(getattr(base, member)(self, *arguments), *arguments)

    return type("Wrong", (base,), {member: wrong})()


@pytest.mark.parametrize(
    "base", [Poisson, *(pytest.param(base, marks=pytest.mark.slow) for base in (Normal, Binomial))]
)
@pytest.mark.parametrize(
    "member",
    [
        *("link", "variance", "cumulant", "log_density", "log_constant", "spike_logp"),
        *("slab_logp", "cdf", "quantile", "response_cdf", "sampled_gap"),
    ],
)
def test_a_member_that_is_out_by_a_thousandth_is_named(base, member):
    with pytest.raises(eub.DataError, match=rf"- .*\b{member}\b.* against .*, at mean="):
        eub.check_family(altered(base, member, lambda right, *_: right * 1.001))


def by_differences(self, z, n, eta, nu):
    shape = nu * ops.exp(eta)
    rising = ops.gammaln(shape + z) - ops.gammaln(shape) - z * ops.log(shape)
    return z * eta + rising - (shape + z) * ops.log1p(n / nu)


def variant(base, **members):
    return type("Wrong", (base,), members)()


WRONG = {
    r"slab_logp is not .* precision\(mean, nu\)": variant(
        type(TILTED["binomial"]), slab_logp=lambda _, *area: Binomial().slab_logp(*area)
    ),
    "v2 is not": variant(Binomial, v2=0.0),
    "linear is set": variant(type(TILTED["normal"]), linear=True),
    "precision is not positive": variant(Normal, precision=lambda _, mean, nu: nu / mean),
    "does not reach spike_logp": variant(Poisson, slab_logp=by_differences),
    "draw_theta": altered(Normal, "draw_theta", lambda x, _, mean, __: mean + 1.1 * (x - mean)),
    "draw_mean": altered(Poisson, "draw_mean", lambda right, *_: 1.02 * right),
    "draw_response": variant(Binomial, draw_response=Poisson.draw_response),
    "first of expectations": altered(Poisson, "expectations", lambda x, m, _: (np.log(m), x[1])),
    "gap of expectations": altered(Binomial, "expectations", lambda x, *_: (x[0], 0 * x[1])),
    "interior": variant(Poisson, interior=Poisson.direct),
    "smallest_nu": variant(Poisson, smallest_nu=lambda *_: 0.0),
    "cdf disagrees with log_density: nan": altered(Poisson, "cdf", lambda x, *_: x * np.nan),
    "derivatives": altered(Normal, "slab_logp", lambda right, *_: ops.constant(right)),
    "write them with eub_pm.families.ops": variant(
        Binomial, mean=lambda _, eta: special.expit(np.asarray(eta, float))
    ),
    r"write Poisson\(\)": Poisson,
}


@pytest.mark.parametrize("named", WRONG)
def test_a_wrong_family_is_refused(named):
    with pytest.raises(eub.DataError, match=named):
        eub.check_family(WRONG[named])


def test_only_the_member_at_fault_is_named():
    with pytest.raises(eub.DataError) as caught:
        eub.check_family(altered(Poisson, "quantile", lambda right, *_: right + 0.01))
    assert [line.split()[1] for line in str(caught.value).splitlines()[1:-1]] == ["quantile"]
