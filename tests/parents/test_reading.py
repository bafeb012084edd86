"""Parents as people give them, and their tables."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

import madgpu
from madgpu._parents.reading import normal, parse_parent
from madgpu._parents.table import HIGH, KNOTS, LOW

from support.helpers import is_within

pytestmark = [
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings("error::madgpu.MadgpuWarning"),
]
MIXTURE = stats.Mixture([stats.Normal(), stats.Normal(sigma=5)], weights=[0.9, 0.1])


@pytest.mark.parametrize(
    "given",
    [
        *("t(3)", " T( df = 3.0 ) ", "scipy.stats.t(3)", "t(6/2, loc=5, scale=2)"),
        *(stats.t(np.array(3.0)), stats.t(3, [0, 1], np.ones(2)), stats.t(np.array([3]), 5, 2)),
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
    counts, search = [], stats.exponnorm._ppfvec
    monkeypatch.setattr(
        stats.exponnorm, "_ppfvec", lambda p, *shapes: counts.append(p.size) or search(p, *shapes)
    )
    parse_parent("exponnorm(2.5)")
    assert 0 < sum(counts) < len(KNOTS) / 50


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


@pytest.mark.parametrize(
    "name", ["norm", "expon", "t(3)", "rayleigh", "gamma(3)", "lognorm(1)", "gumbel_r", "beta(2,9)"]
)
def test_a_tail_past_the_table_is_right_or_known_to_be_unsure(name):
    exact, tail = eval(f"stats.{name}"), parse_parent(name).tails[HIGH]
    exact = exact.freeze() if hasattr(exact, "freeze") else exact
    for chance in 1e-6, 1e-11, 1e-14, 1e-18, 1e-25, 1e-35:
        found = exact.sf(exact.median() + tail.distance(chance)) / chance
        assert found == pytest.approx(1, rel=0.15) or not tail.is_sure_at(chance), chance
        assert tail.beyond(tail.distance(chance)) == pytest.approx(chance, rel=1e-6, abs=0)
    assert tail.is_sure_at(1e-12)


def test_a_tail_that_changes_near_the_tables_end_is_unsure_past_it():
    given = stats.Mixture([stats.Normal(), stats.Normal(sigma=2)], weights=[1 - 1e-5, 1e-5])
    assert not parse_parent(given).tails[HIGH].is_sure_at(1e-12)


class Student(stats.rv_continuous):
    def __init__(self, df=3, **options):
        super().__init__(**options)
        self.df, self.points = df, 0

    def _cdf(self, x):
        self.points += np.size(x)
        return special.stdtr(self.df, x)


class NeedsItsArgument(stats.rv_continuous):
    def __init__(self, df):
        super().__init__()
        self.df = df

    def _ppf(self, p):
        return special.stdtrit(self.df, p)


@pytest.mark.parametrize("subclass", [Student, NeedsItsArgument])
def test_a_subclass_is_used_as_it_is_at_each_call(subclass):
    given = subclass(df=30)
    assert parse_parent(given) == parse_parent("t(30)") != parse_parent("t(3)")
    given.df = 5
    assert parse_parent(given) == parse_parent("t(5)")


def test_a_frozen_object_is_used_as_it_is_at_each_call():
    by_place, by_name, own = stats.t(3), stats.t(df=3), Student()()
    assert {*map(parse_parent, (by_place, by_name, own))} == {parse_parent("t(3)")}
    by_place.args, by_name.kwds["df"], own.dist.df = (30,), 30, 30
    assert {*map(parse_parent, (by_place, by_name, own))} == {parse_parent("t(30)")}
    by_place.ppf, by_place.isf = stats.expon.ppf, stats.expon.isf
    assert parse_parent(by_place) == parse_parent("expon")


@pytest.mark.parametrize("inner", [stats.norm, stats.norm(), stats.poisson, "any"])
def test_an_attribute_named_dist_does_not_replace_an_objects_own_quantiles(inner):
    given = SimpleNamespace(dist=inner, ppf=stats.expon.ppf, isf=stats.expon.isf)
    assert parse_parent(given) == parse_parent("expon")


def test_a_subclass_is_tabulated_once_however_many_threads_ask():
    alone, shared = Student(), Student()
    parse_parent(alone)
    with ThreadPoolExecutor(6) as threads:
        tables = list(threads.map(parse_parent, [shared] * 6))
    assert all(each is tables[0] for each in tables) and shared.points < 1.1 * alone.points


def with_density(function, **support):
    return type("Own", (stats.rv_continuous,), {"_pdf": staticmethod(function)})(**support)


@pytest.mark.parametrize(
    ("name", "given"),
    [
        ("norm", with_density(lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi))),
        ("cauchy", with_density(lambda x: 1 / np.pi / (1 + x * x))),
        ("laplace", with_density(lambda x: np.exp(-abs(x)) / 2)),
        ("expon", with_density(lambda x: np.exp(-x), a=0)),
        ("beta(0.5, 1)", with_density(lambda x: 0.5 / np.sqrt(x), a=0, b=1)),
    ],
)
def test_a_density_alone_gives_the_whole_table(name, given):
    assert parse_parent(given) == parse_parent(name)


@pytest.mark.parametrize(
    ("given", "read_as", "said"),
    [
        ("lognorm(3, 0.25)", "lognorm(3)", r"loc=0.25.*lognorm\(s\). Its s is the σ of the log"),
        ("t(2,5)", "t(2)", r"loc=5.*t\(df\), with a point"),
        ("t(3,abc)", "t(3)", "loc=abc"),
        ("gamma(2, 0, 5)", "gamma(2)", "loc=0 and scale=5"),
        ("expon(2)", "expon", "loc=2.*write it as expon$"),
        *((each, "expon", "scale=-1 is not") for each in ("expon(scale=-1)", stats.expon(0, -1))),
        ("t(3, loc=abc)", "t(3)", "loc=abc is not valid"),
        (stats.t(3, scale=np.nan), "t(3)", "scale=nan is not valid"),
    ],
)
def test_a_part_that_is_dropped_is_named_at_every_call(given, read_as, said):
    for _ in range(2):
        with pytest.warns(madgpu.MadgpuWarning, match=f"read as {re.escape(read_as)}, .*{said}"):
            assert parse_parent(given) is parse_parent(read_as)


@pytest.mark.parametrize("path", ["runs, 2026/model.py", "a;b/model.py", "model.PY", "a/model.Py"])
def test_a_file_may_have_any_name(path):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("from numpy import ptp\nfrom scipy.stats import Normal\nnoise = Normal()")
    assert parse_parent(f"{path}:noise") == normal()
    calls = (
        lambda: madgpu.scale([1, 2, 4], f"{path}:ptp", factors=1),
        lambda: madgpu.simulate(estimators=f"sm,{path}:ptp", n=3, repetitions=9, device="cpu"),
    )
    for call in calls:
        with (
            pytest.raises(ValueError, match="separate")
            if re.search("[,;]", path)
            else nullcontext()
        ):
            assert call()


def test_the_remedies_for_a_steep_parent_and_for_fitted_parameters_work():
    x = stats.gamma(0.05).rvs((2000, 20), random_state=0)
    flags = madgpu.outliers(np.log(x), parent="loggamma(0.05)", rate=0.05, axis=1)
    assert is_within(flags.mean(axis=1), 0.047, 0.053)
    parameters = stats.gamma.fit([1, 2, 4, 9], floc=0)
    assert parse_parent(stats.gamma(*parameters)).name == f"gamma({parameters[0]})"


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
        *((each, "too narrow.*loggamma") for each in ("gamma(0.05)", "beta(0.05, 0.05)")),
        (stats.gamma.fit([1, 2, 4, 9], floc=0), r"from `.fit\(\)`.*stats.gamma\(\*parameters\)"),
        (with_density(lambda x: 3 * np.exp(-x), a=0), "density puts 2.5 on one side"),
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
