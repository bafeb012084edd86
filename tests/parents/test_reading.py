"""Parents as people give them, and their tables."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import madgpu
from madgpu._parents.reading import normal, parse_parent
from madgpu._parents.table import HIGH, KNOTS, LOW

pytestmark = pytest.mark.usefixtures("in_an_empty_folder")
MIXTURE = stats.Mixture([stats.Normal(), stats.Normal(sigma=5)], weights=[0.9, 0.1])


@pytest.mark.parametrize(
    "given",
    [
        *("t(3)", " T( df = 3.0 ) ", "scipy.stats.t(3)", "t(6/2, 5, 2)", "t(3, scale=9)"),
        *("t\uff083\uff09", stats.t(3), stats.t(df=np.int8(3), loc=5, scale=9)),
    ],
)
def test_one_parent_in_many_forms(given):
    parent = parse_parent(given)
    assert (parent.name, parent.is_named) == ("t(3)", True)
    assert parent == parse_parent(stats.make_distribution(stats.t)(df=3)) != parse_parent("t(3.01)")


def test_other_objects_have_sigma_1_as_they_are():
    assert parse_parent(stats.norm(scale=2)) == parse_parent(stats.Normal(mu=7)) == normal()
    assert parse_parent(stats.Normal(sigma=2)).distance(HIGH, 0.1) == pytest.approx(2 * 1.2815516)
    assert parse_parent(stats.expon) == parse_parent("expon()")
    Path("models.py").write_text("from scipy import stats\nwide = stats.Normal(sigma=2)")
    assert parse_parent("models.py:wide") == parse_parent(stats.Normal(sigma=2))
    own = SimpleNamespace(ppf=lambda p: own.width * p, isf=lambda q: own.width * (1 - q), width=1)
    assert parse_parent(own) == parse_parent("uniform")
    own.width = 2
    assert parse_parent(own) != parse_parent("uniform")


@pytest.mark.parametrize(
    "given", [stats.exponnorm(1.5), stats.weibull_min(0.3), stats.pareto(0.5), stats.beta(2, 0.5)]
)
def test_the_table_has_the_quantiles(given):
    parent, p = parse_parent(given), np.array([1e-7, 0.003, 0.3, 0.77, 1 - 1e-5])
    found = parent.draw(np, p) * parent.spread - parent.median
    assert found == pytest.approx(given.ppf(p) - given.median(), rel=1e-4)


def test_a_search_for_each_quantile_is_avoided(monkeypatch):
    counts, search = [], stats.rv_continuous._ppf_single
    monkeypatch.setattr(
        stats.rv_continuous, "_ppf_single", lambda *given: counts.append(1) or search(*given)
    )
    parse_parent("exponnorm(2.5)")
    assert 0 < len(counts) < len(KNOTS) / 50


def test_a_distribution_function_may_fail_at_single_points():
    """SciPy's geninvgauss(2.3, 1.5) has such a point, where its numerical integral is wrong."""

    class Flawed(stats.rv_continuous):
        def _cdf(self, x):
            p = stats.logistic.cdf(x)
            if np.size(p) > 5000:
                p[5000] *= 2
            return p

    parent, exact = parse_parent(Flawed()), parse_parent("logistic")
    found, expected = (each.quantiles[LOW] - each.median for each in (parent, exact))
    assert found == pytest.approx(expected, abs=0.01)  # the flaw is 0.69, and a knot 0.003


@pytest.mark.parametrize(
    ("name", "index", "bounded"),
    [("cauchy", 1, []), ("t(3)", 3, []), ("pareto(2)", 2, [LOW]), ("uniform", np.inf, [LOW, HIGH])],
)
def test_what_the_ends_of_the_table_show(name, index, bounded):
    parent = parse_parent(name)
    assert parent.tail_index == pytest.approx(index, rel=0.01)
    assert [side for side in (LOW, HIGH) if parent.is_bounded(side)] == bounded
    exact = eval(f"stats.{name}")
    assert parent.distance(HIGH, 1e-12) == pytest.approx(
        exact.isf(1e-12) - exact.median(), rel=0.01
    )


def with_quantiles(function):
    return SimpleNamespace(ppf=function, isf=lambda q: function(1 - q))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        *((each, "discrete.*`resolution`") for each in ("poisson(3)", stats.binom(9, 0.5))),
        (stats.Binomial(n=50, p=0.5), "discrete.*`resolution`"),
        (with_quantiles(lambda p: np.maximum(p, 0.6)), "much weight on one value"),
        *((each, r"one number for each shape, as in t\(df\)") for each in ("t", stats.t, "t(x)")),
        *(
            (each, "one number for each shape")
            for each in ("t(nu=3)", stats.t([3, 4]), "t(3,df=3)")
        ),
        ("t(__import__('os').getpid())", "one number for each shape"),
        ("norm(0, 1, 2)", "takes no shapes"),
        ("t(-3)", "invalid shapes"),
        ("exponential", "nearest in scipy.stats is expon$"),
        ("LogNormal(1)", r"nearest in scipy.stats is lognorm\(s\)"),
        *((each, r"nearest .* t\(df\)") for each in ("student", "Student's t(3)")),
        ("cauchey", "nearest in scipy.stats is cauchy"),
        ("qqqq", "unknown parent"),
        *((each, "cannot read the parent") for each in ("", "t(3", "2 * t(3)")),
        ("gone.py:model", "cannot load the parent"),
        (with_quantiles(lambda p: np.where(p < 1e-5, -np.inf, p)), "not finite"),
        (with_quantiles(lambda p: np.sin(9 * p)), "not increasing"),
        (with_quantiles(lambda p: float(p)), "take an array"),
        *((each, "sample of data") for each in ([1.0, 2.5], np.ones(99))),
        *((each, "must be a distribution") for each in (3, True, stats.Normal)),
    ],
)
def test_refusals_come_before_any_work(file, given, message):
    with pytest.raises(ValueError, match=message):
        madgpu.simulate(file, parent=given)
    assert not file.exists()


def test_a_distribution_as_the_flag_points_to_parent(invoke, file):
    with pytest.raises(ValueError, match="use `parent`"):
        madgpu.simulate(distribution=stats.expon())
    for words in ["--distribution", "expon"], ["--distribution=t(3)"]:
        assert "with --parent" in invoke("run", file, *words).stderr
