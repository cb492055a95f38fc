import re

import numpy as np
import pytest

from geostpp.design.formula import Formula
from geostpp.errors import InputError
from geostpp.models.poisson.model import Poisson


def terms(text):
    formula = Formula.parse(text)
    return [":".join(formula.texts[index] for index in term) or "1" for term in formula.terms]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", ["1"]),
        ("~ a\n + b", ["1", "a", "b"]),
        ("a * b", ["1", "a", "b", "a:b"]),
        ("a * b - a - 1", ["b", "a:b"]),
        ("(a + b + c)^2", ["1", "a", "b", "c", "a:b", "a:c", "b:c"]),
        ("0 + a + a", ["a"]),
        ("`a^b ~ c` + log(`a b` + a_b) + class", ["1", "`a^b ~ c`", "log(`a b` + a_b)", "`class`"]),
        ("élévation + sqrt(標高) + `a` + temp.max", ["1", "élévation", "sqrt(標高)", "a", "`temp.max`"]),
    ],
)
def test_operators_expand(text, expected):
    assert terms(text) == expected


def test_many_small_products_are_no_explosion():
    assert len(terms(" + ".join(f"a{k} * b{k}" for k in range(30)))) == 91


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(a^2 + 1)", 10),
        ("I((a + 1)^2)", 16),
        ("I(2^(a + 1))", 16),
        ("I(-a**2)", -9),
        ("np.log10(a + 97)", 2),
        ("max(min(a, 2), 1)", 2),
        ("I((a > 1) + (a > 2))", 2),
        ("I((a > 1) - (a > 5))", 1),
        ("cos(radians(a * 60))", -1),
    ],
)
def test_arithmetic_keeps_missing_values_missing(text, expected):
    values = Formula.parse(text).factors[0].values({"a": np.array([3, np.nan])})
    np.testing.assert_allclose(values, [expected, np.nan])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("count ~ a + b", "write 'a + b'"),
        ("bs(a, df=4)", "spline(a, df=4)"),
        ("ns(a, 3)", "spline(a, df=4)"),
        ("cr(a, df=4)", "spline(a, df=4)"),
        ("factor(a)", "C(a)"),
        ("as.factor(a)", "C(a)"),
        ("scale(a)", "no rescaling"),
        ("a^2", "I(a**2)"),
        ("log(a)**3", "I(log(a)**3)"),
        ("splin(a)", "did you mean 'spline'"),
        ("poly(a, 2, raw=True)", "poly(x, degree)"),
        ("poly(a, -1)", "whole number from 1 to 50, got '-1'"),
        ("harmonics(t)", "got 't'"),
        ("harmonics(1, period='weekly')", "a number and a unit"),
        ("log(poly(a))", "a term by itself"),
        ("log(a, 2)", "takes 1"),
        ("a:offset(b)", "offset cannot be part"),
        ("a / 1000", "I(...)"),
        ("2 * a", "I(...)"),
        ("land use", "backticks"),
        ("'land use'", "backticks"),
        ("a, b", "join terms with +"),
        ("a +", "cannot read"),
        ("log(a", "cannot read"),
        ("a + (1 | b)", "formula"),
        (".", "formula"),
        ("0", "nothing to estimate"),
        (None, "must be text"),
    ],
)
def test_slips_are_told_what_to_write(text, advice):
    with pytest.raises(InputError, match=re.escape(advice)):
        Poisson(formula=text)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "I(a.__class__)",
        "I((lambda: 1)())",
        "I([k for k in a])",
        "I(a[0])",
        "I((b := 1))",
        "I(f'{a}')",
        "I('a' * 10**10)",
        "I(1 << 10**10)",
        "I(*a)",
        "poly(**a)",
        "poly(a, 10**10)",
        "harmonics(1, print(1))",
        "{print(1)}",
        "np.load(a)",
        "(a + b)**999999999",
        "((((a + b + c)**9)**9)**9)**9",
        pytest.param("*".join(f"a{k}" for k in range(40)), id="stars"),
        pytest.param(":".join(f"(a{k} + b{k} + c{k})" for k in range(40)), id="colons"),
        pytest.param("I(" + "-" * 4000 + "a)", id="signs"),
        pytest.param("I(" + "a+" * 250 + "a)", id="sum"),
        pytest.param("log(" * 900 + "a" + ")" * 900, id="calls"),
        pytest.param("a" * 6000, id="length"),
    ],
)
def test_nothing_but_the_documented_functions_runs(text, capsys):
    with pytest.raises(InputError):
        Poisson(formula=text)
    assert not capsys.readouterr().out


def test_random_text_is_read_or_refused_cleanly():
    rng = np.random.default_rng(0)
    pieces = [*"ab+-*:/^()`~|.,01'{}[]%= é\\\0", "log(", "I(", "C(", "poly(", "harmonics(", "%in%", "**"]
    read = 0
    for _ in range(3000):
        try:
            reductions = Formula.parse("".join(rng.choice(pieces, rng.integers(1, 7)))).reductions()
        except InputError:
            continue
        read += 1
        assert all(Formula.parse(text).terms for text in reductions.values())
    assert read > 30


def test_reductions_keep_margins_and_offsets():
    reduced = Poisson(formula="a * `b c` + spline(d, 3) + offset(e)").reductions()
    assert {term: terms(model.formula) for term, model in reduced.items()} == {
        "spline(d, 3)": ["1", "a", "`b c`", "offset(e)", "a:`b c`"],
        "a:`b c`": ["1", "a", "`b c`", "spline(d, 3)", "offset(e)"],
    }
    assert Poisson(formula="a").reductions() == {"a": Poisson(formula="1")}
    assert Poisson(formula="0 + a").reductions() == Poisson().reductions() == {}


def test_smooths_are_terms_only_where_they_are_allowed():
    text = "a + te(x, y, t, k=(20, 5)) + s(log(b), k=6)"
    formula = Formula.parse(text, smooths=True)
    sizes = {"s(log(b))": (6,), "s(space)": (20,), "s(time)": (5,), "ti(space, time)": (20, 5)}
    assert {each.label: each.sizes for each in formula.smooths} == sizes
    assert formula.variables == ("a", "b") and formula.without({"a", "b"}).smooths == formula.smooths[1:]
    reduced = {term: Formula.parse(rest, smooths=True) for term, rest in formula.reductions().items()}
    assert list(reduced) == ["a", "s(log(b))", "ti(space, time)"]
    assert reduced["a"].smooths == formula.smooths and reduced["a"].terms == ((),)
    with pytest.raises(InputError, match="write spline"):
        Poisson(formula="s(a)")
