"""The mass of a prior, against closed forms and against integrals of PyMC's own density."""

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor.tensor as pt
import pytest
from pymc.distributions import transforms
from scipy import integrate, sparse, special, stats

from pppz_bayes._compat import interpreted
from pppz_bayes._model import families
from pppz_bayes._model.priors import prior_mass

PATH = np.eye(3, k=1, dtype=int) + np.eye(3, k=-1, dtype=int)
COV = np.array([[1.0, 0.4], [0.4, 2.0]])
ORDERED = transforms.ordered
PYMC_5 = pm.__version__.startswith("5")
Normal = pm.Normal.dist


def mass_of(build):
    with pm.Model(coords={"k": range(3)}) as model:
        build()
    return model, prior_mass(model, np.random.default_rng(0))


def lkj(name="x", **given):
    given = {"n": 2, "eta": 3, "sd_dist": pm.LogNormal.dist(0, 0.5), **given}
    return pm.LKJCholeskyCov(name, compute_corr=False, **given)


def walk(kind, **given):
    return kind("x", init_dist=Normal(), steps=1, **given)


def vector_walk(kind, **given):
    return kind("x", mu=np.zeros(2), init_dist=pm.MvNormal.dist(0, COV), steps=1, **given)


# One prior of each continuous distribution whose mass is known.
KNOWN = {
    "AR": lambda: walk(pm.AR, rho=[0.5]),
    "AsymmetricLaplace": lambda: pm.AsymmetricLaplace("x", kappa=2, mu=0, b=2),
    "Beta": lambda: pm.Beta("x", 2, 3),
    "CAR": lambda: pm.CAR("x", np.zeros((2, 3)), PATH, 0.5, 2.0),
    "Cauchy": lambda: pm.Cauchy("x", 0, 2),
    "ChiSquared": lambda: pm.ChiSquared("x", 3),
    "CustomDist": lambda: pm.CustomDist("x", dist=lambda size: 2 * Normal(size=size) + 1),
    "Dirichlet": lambda: pm.Dirichlet("x", [2, 3, 4]),
    "EulerMaruyama": lambda: walk(
        pm.EulerMaruyama, dt=0.5, sde_fn=lambda x, a: (-a * x, 2.0), sde_pars=(1.0,)
    ),
    "ExGaussian": lambda: pm.ExGaussian("x", 0, 2, nu=1),
    "Exponential": lambda: pm.Exponential("x", 2),
    "GARCH11": lambda: pm.GARCH11("x", 0.5, 0.2, 0.3, 1.5, steps=1),
    "Gamma": lambda: pm.Gamma("x", 2, 3),
    "GaussianRandomWalk": lambda: walk(pm.GaussianRandomWalk, sigma=2),
    "Gumbel": lambda: pm.Gumbel("x", 0, 2),
    "HalfCauchy": lambda: pm.HalfCauchy("x", 2),
    "HalfNormal": lambda: pm.HalfNormal("x", 2),
    "HalfStudentT": lambda: pm.HalfStudentT("x", 3, 2),
    "Interpolated": lambda: pm.Interpolated("x", np.arange(3.0), np.array([1.0, 4, 2])),
    "InverseGamma": lambda: pm.InverseGamma("x", 2, 3),
    "KroneckerNormal": lambda: pm.KroneckerNormal("x", np.zeros(4), covs=[COV, COV], sigma=0.5),
    "Kumaraswamy": lambda: pm.Kumaraswamy("x", 2, 3),
    "LKJCholeskyCov": lambda: lkj(n=3),
    "LKJCorr": lambda: pm.LKJCorr("x", n=3, eta=3),
    "Laplace": lambda: pm.Laplace("x", 0, 2),
    "LogNormal": lambda: pm.LogNormal("x", 0, 2),
    "Logistic": lambda: pm.Logistic("x", 0, 2),
    "LogitNormal": lambda: pm.LogitNormal("x", 0, 2, default_transform=transforms.logodds),
    "MatrixNormal": lambda: pm.MatrixNormal("x", np.zeros((2, 2)), rowcov=COV, colcov=COV / 3),
    "Mixture": lambda: pm.Mixture("x", [0.3, 0.7], [pm.Dirichlet.dist([a, 3]) for a in (2, 4)]),
    "Moyal": lambda: pm.Moyal("x", 0, 2),
    "MvGaussianRandomWalk": lambda: vector_walk(pm.MvGaussianRandomWalk, cov=COV),
    "MvNormal": lambda: pm.MvNormal("x", 0, tau=COV),
    "MvStudentT": lambda: pm.MvStudentT("x", nu=5, mu=np.zeros(2), scale=COV),
    "MvStudentTRandomWalk": lambda: vector_walk(pm.MvStudentTRandomWalk, nu=6, scale=COV),
    "Normal": lambda: pm.Normal("x", 0, 2),
    "NormalMixture": lambda: pm.NormalMixture("x", [0.3, 0.7], [-1, 1], 1),
    "Pareto": lambda: pm.Pareto("x", 3, 2),
    "RandomWalk": lambda: walk(pm.RandomWalk, innovation_dist=pm.Laplace.dist(0, 2)),
    "Rice": lambda: pm.Rice("x", nu=1, sigma=2),
    "SkewNormal": lambda: pm.SkewNormal("x", alpha=2, sigma=2),
    "SkewStudentT": lambda: pm.SkewStudentT("x", a=3, b=4, sigma=2),
    "StickBreakingWeights": lambda: pm.StickBreakingWeights("x", 2, 2),
    "StudentT": lambda: pm.StudentT("x", 3, sigma=2),
    "Triangular": lambda: pm.Triangular("x", lower=0, c=1, upper=3),
    "Truncated": lambda: pm.Truncated("x", pm.Logistic.dist(), -1, 2),
    "TruncatedNormal": lambda: pm.TruncatedNormal("x", 0, 2, upper=1),
    "Uniform": lambda: pm.Uniform("x", 0, 3),
    "VonMises": lambda: pm.VonMises("x", 0, 2),
    "Wald": lambda: pm.Wald("x", 2, 3),
    "Weibull": lambda: pm.Weibull("x", 2, 3),
    "ZeroSumNormal": lambda: pm.ZeroSumNormal("x", 2, shape=(2, 3), n_zerosum_axes=2),
}
if PYMC_5:
    KNOWN["WishartBartlett"] = lambda: pm.WishartBartlett("x", COV, 5)
else:
    KNOWN["Wishart"] = lambda: pm.Wishart("x", 5, COV)

# And of each whose mass is not, with a word of the reason.
UNKNOWN = {
    "Censored": (lambda: pm.Censored("x", Normal(), 0, 2), "single points"),
    "DensityDist": (lambda: pm.CustomDist("x", logp=lambda x: -(x**2)), "not known to integrate"),
    "DiracDelta": (lambda: pm.DiracDelta("x", 1.5), "single points"),
    "Flat": (lambda: pm.Flat("x"), "improper"),
    "HalfFlat": (lambda: pm.HalfFlat("x"), "improper"),
    "HurdleGamma": (lambda: pm.HurdleGamma("x", 0.5, 2, 3), "single points"),
    "HurdleLogNormal": (lambda: pm.HurdleLogNormal("x", 0.5, 0, 1), "single points"),
    "ICAR": (lambda: pm.ICAR("x", PATH), "improper"),
    "Simulator": (lambda: pm.Simulator("x", lambda rng, size: rng.normal(size=size)), "not known"),
    "a flat start": (
        lambda: pm.GaussianRandomWalk("x", init_dist=pm.Flat.dist(), steps=2),
        "improper",
    ),
    "AR from a flat start": (lambda: pm.AR("x", [0.5], init_dist=pm.Flat.dist(), steps=2), "impro"),
    "flat scales": (lambda: lkj(sd_dist=pm.HalfFlat.dist()), "improper"),
    "a flat component": (
        lambda: pm.Mixture("x", [0.5, 0.5], [Normal(), pm.Flat.dist()]),
        "improper",
    ),
    "a flat formula": (
        lambda: pm.CustomDist("x", dist=lambda size: pm.Flat.dist(size=size) + 1),
        "improper",
    ),
    "a clipped formula": (
        lambda: pm.CustomDist("x", dist=lambda size: pt.clip(Normal(size=size), 0, 1)),
        "single points",
    ),
    "a formula with its own density": (
        lambda: pm.CustomDist("x", dist=lambda size: Normal(size=size), logp=lambda x: -(x**2)),
        "not known",
    ),
    "a mixture of CARs": (
        lambda: pm.Mixture("x", [0.5, 0.5], [pm.CAR.dist(np.zeros(3), PATH, 0.5, 1)] * 2),
        "not known",
    ),
    "a bare simplex": (lambda: pm.Dirichlet("x", [1, 2], default_transform=None), "transform"),
    "a normal on a plane": (
        lambda: pm.Normal("x", shape=3, transform=transforms.ZeroSumTransform([-1])),
        "transform",
    ),
    "nothing in order": (lambda: pm.Normal("x", [50, 0], transform=ORDERED), "be measured"),
    "an observed ICAR": (lambda: pm.ICAR("x", PATH, observed=np.zeros(3)), "likelihood of x"),
}
if PYMC_5:
    UNKNOWN["Wishart"] = (lambda: pm.Wishart("x", 5, COV), "transform")


def test_every_distribution_of_pymc_is_decided():
    """A discrete variable is refused before its mass is asked for."""
    abstract = {"Continuous", "Discrete", "Distribution", "SymbolicRandomVariable"}
    aliases = {"Lognormal", "WishartBartlett"}
    counts = ("Poisson", "Binomial", "Multinomial", "OrderedLogistic", "OrderedProbit")
    left = set(pm.distributions.__all__) - {*KNOWN, *UNKNOWN, *abstract, *aliases}
    left = {name for name in left if not issubclass(getattr(pm, name), pm.Discrete)}
    # Its density needs a package of its own.
    assert {name for name in left if not name.endswith(counts)} == {"PolyaGamma"}
    assert families.family(pm.PolyaGamma.dist()) in families.NORMALISED


def integral(model):
    """Of PyMC's density over the unconstrained values, by importance sampling."""
    point = model.initial_point()
    start = np.concatenate([np.ravel(value) for value in point.values()])
    ends = np.cumsum([value.size for value in point.values()])[:-1]
    function = model.compile_logp(mode=interpreted() if start.size < 3 else None)

    def logp(z):
        if "x_circular__" in point and abs(z[0]) > np.pi:
            return -np.inf
        pieces = zip(point.items(), np.split(z, ends))
        return function({name: part.reshape(value.shape) for (name, value), part in pieces})

    if start.size == 1:
        s = np.linspace(-7, 7, 701)
        heights = np.nan_to_num([logp(start + z) for z in np.sinh(s)], nan=-np.inf)
        return special.logsumexp(heights, b=np.cosh(s) * (s[1] - s[0]))
    mean = start
    covariance = np.eye(start.size)
    for n in (1000, 1000, 4000):
        proposal = stats.multivariate_t(mean, covariance, df=4, seed=n)
        z = proposal.rvs(n)
        log_weights = np.nan_to_num([logp(row) for row in z], nan=-np.inf) - proposal.logpdf(z)
        weights = special.softmax(log_weights)
        mean = weights @ z
        covariance = np.cov(z.T, aweights=weights)
    return special.logsumexp(log_weights) - np.log(n)


def marked(name):
    differs = name.startswith(("LKJ", "Wishart"))
    return pytest.param(name, marks=[pytest.mark.compat] if differs else [])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", [marked(name) for name in KNOWN])
def test_the_mass_is_the_integral_of_pymcs_density(name):
    model, mass = mass_of(KNOWN[name])
    assert mass.log_mass == pytest.approx(integral(model), abs=0.05)


@pytest.mark.filterwarnings("ignore:The Wishart distribution", "ignore:No safe default")
@pytest.mark.parametrize("name", UNKNOWN)
def test_an_unknown_mass_is_nan_with_the_reason(name):
    build, reason = UNKNOWN[name]
    mass = mass_of(build)[1]
    assert np.isnan(mass.log_mass) and reason in mass.reason


def rising(means, sds):
    """The chance that independent normals are in order."""
    gaps = np.diff(np.eye(len(means)), axis=0)
    law = stats.multivariate_normal(-gaps @ means, gaps * np.square(sds) @ gaps.T, seed=0)
    return law.cdf(np.zeros(len(gaps)))


def positive(name, mean):
    return pm.Normal(name, mean, transform=transforms.log)


def both_positive():
    return integrate.quad(lambda m: stats.norm.pdf(m) * stats.norm.cdf(m), 0, np.inf)[0]


def cut(dist, *parameters, lower=None, upper=None, **given):
    interval = transforms.Interval(lower, upper)
    return dist("x", *parameters, default_transform=interval, **given)


CAR_MASS = (2 * np.pi) ** 1.5 / np.sqrt(2)
SHARES = {
    "in order": (lambda: pm.Normal("x", pm.Normal("m"), shape=(2, 4), transform=ORDERED), 24**-2),
    "scales in order": (lambda: pm.HalfNormal("x", shape=3, transform=ORDERED), 1 / 6),
    "uniforms in order": (lambda: pm.Uniform("x", 0, 2, shape=3, transform=ORDERED), 1 / 6),
    "positive and in order": (
        lambda: pm.Normal("x", shape=3, transform=transforms.Ordered(positive=True)),
        1 / 48,
    ),
    "unlike and in order": (
        lambda: pm.Normal("x", np.linspace(-1, 1, 7), 2, transform=ORDERED),
        rising(np.linspace(-1, 1, 7), np.full(7, 2)),
    ),
    "falling": (
        lambda: pm.Normal("x", [1, 0], [1, 2], transform=transforms.Ordered(ascending=False)),
        rising([0, 1], [2, 1]),
    ),
    "correlated and in order": (
        lambda: pm.MvNormal("x", [0, 1], COV, transform=ORDERED),
        stats.norm.cdf(1 / np.sqrt(2.2)),
    ),
    "correlated and positive": (
        lambda: pm.MvNormal("x", [0, 0], COV, transform=transforms.log),
        1 / 4 + np.arcsin(0.4 / np.sqrt(2)) / (2 * np.pi),
    ),
    "a far tail": (lambda: positive("x", [-8, -8]), stats.norm.sf(8) ** 2),
    "a random mean": (lambda: positive("x", pm.Normal("m", -1)), stats.norm.sf(0.5**0.5)),
    "a cut parent": (lambda: positive("x", positive("m", 0)), both_positive()),
    "an observed parent": (lambda: positive("x", pm.Normal("m", observed=1.0)), stats.norm.cdf(1)),
    "a narrower interval": (lambda: cut(pm.Uniform, 0, 1000, lower=1, upper=2), 1e-3),
    "a wider interval": (lambda: cut(pm.Beta, 2, 3, lower=-1, upper=2), 1),
    "an upper bound": (lambda: cut(pm.Exponential, 1, upper=1), -np.expm1(-1)),
    "no distribution function": (lambda: cut(pm.VonMises, 0, 1, lower=0, shape=2), 1 / 4),
    "an interval of the log": (
        lambda: pm.LogNormal("x", transform=transforms.Interval(0, 1)),
        stats.norm.cdf(1) - 0.5,
    ),
    "a circle": (
        lambda: pm.Normal("x", 0, np.pi, transform=transforms.circular),
        2 * stats.norm.cdf(1) - 1,
    ),
    "a random bound": (lambda: pm.Uniform("x", 0, pm.HalfNormal("b")), 1),
    "a mixture of scales": (lambda: pm.Mixture("x", [0.5, 0.5], pm.Gamma.dist([1, 2], 1)), 1),
    "a sparse CAR": (
        lambda: pm.CAR("x", np.zeros(3), sparse.csr_matrix(PATH), pm.Uniform("a"), 2.0),
        CAR_MASS,
    ),
    "an observed CAR": (
        lambda: pm.CAR("x", np.zeros(3), PATH, 0.5, pm.HalfNormal("t"), observed=np.ones(3)),
        CAR_MASS,
    ),
    "a potential": (lambda: pm.Potential("p", -(pm.Normal("x") ** 2)), 1),
    "missing data": (lambda: pm.MvNormal("x", 0, COV, observed=np.array([1, np.nan])), 1),
    "dims": (
        lambda: [
            pmd.ZeroSumNormal("z", pmd.HalfCauchy("s", 1), core_dims="k", dims="k"),
            pmd.Normal("x", pmd.Uniform("u", 0, 1), pmd.HalfStudentT("t", 3, 1), dims="k"),
        ],
        1,
    ),
}


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("name", SHARES)
def test_a_mass_with_a_closed_form(name):
    build, exact = SHARES[name]
    mass = mass_of(build)[1]
    assert mass.error < 0.05
    assert mass.log_mass == pytest.approx(np.log(exact), abs=4 * mass.error + 1e-5)


def test_scales_that_may_be_negative_lose_that_share():
    halved = mass_of(lambda: lkj(sd_dist=Normal()))[1]
    assert halved.log_mass - mass_of(lkj)[1].log_mass == pytest.approx(np.log(1 / 4))
