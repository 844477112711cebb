"""The distributions of quantities. Each family is one class, which knows all about it."""

from deun_cli.model.families.bounded import Beta, Pert, Triangular, Uniform
from deun_cli.model.families.counts import Bernoulli, BetaBinomial, Binomial, Poisson
from deun_cli.model.families.family import Family
from deun_cli.model.families.normals import Logistic, Lognormal, PlainNormal
from deun_cli.model.families.positive import Exponential, Gamma, Pareto, Weibull
from deun_cli.model.families.quantiles import through

NORMAL = PlainNormal()
FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        NORMAL,
        Lognormal(),
        Logistic(),
        Gamma(),
        Exponential(),
        Weibull(),
        Pareto(),
        Beta(),
        Uniform(),
        Triangular(),
        Pert(),
        through((), ()),
        Binomial(),
        Bernoulli(),
        BetaBinomial(),
        Poisson(),
    )
}
