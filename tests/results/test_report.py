import math

import attrs
import pytest

from cirq_noisy_ae import Counts
from cirq_noisy_ae.results.report import with_interval
from tests.results.examples import BATCHES, RESULT


def _line(result, label):
    return next((line for line in str(result).splitlines() if line.startswith(label)), "")


def test_the_report_explains_the_result():
    assert "0.3200  (90% interval 0.3100 to 0.3300)" in _line(RESULT, "theta")
    assert "1.6042" in _line(RESULT, "value")
    assert "hardware (deviance 1.5 on 2 degrees" in _line(RESULT, "model")
    assert "4.00e-03" in _line(RESULT, "shot noise")
    assert "3.00e-03" in _line(RESULT, "allowance")
    assert "is 2 times" in _line(RESULT, "query limit")
    assert "4.22e-03" in _line(RESULT, "plain sampling")
    assert "14,030 queries in 3,110 shots and 3 rounds" in _line(RESULT, "spent")
    assert "variational 64.1%, echo 28.5%, flag 7.1%, training 0.2%" in _line(RESULT, "spent on")
    assert RESULT.warnings[0] in _line(RESULT, "warning")


def test_what_does_not_apply_is_left_out():
    plain = attrs.evolve(
        RESULT,
        counts=Counts(BATCHES[0][:1]),
        survival=None,
        query_limit=None,
        allowance=0.0,
        shot_error=math.inf,
        warnings=(),
    )
    assert not any(_line(plain, label) for label in ("value", "allowance", "query limit"))
    assert "not measured" in _line(plain, "survival")
    assert "inf" not in str(plain) and str(plain).isascii()


def test_the_notebook_table_escapes_text():
    assert "&lt;almost&gt;" in RESULT._repr_html_()


@pytest.mark.parametrize(
    ("value", "interval", "shown"),
    [
        (1.23456789, (1.2345671, 1.2345691), "1.23456789 "),
        (1.2e-6, (0, 4e-6), "1.20e-06 "),
        (12345.678, (11000, 13000), "12346 "),
        (0, (0, 0), "0 "),
        (-1e-9, (-0.1, 0.1), "0.000 "),
    ],
)
def test_digits_follow_the_interval(value, interval, shown):
    assert with_interval(value, interval, 0.95).startswith(shown)
