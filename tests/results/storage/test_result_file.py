import json
import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirq_noisy_ae import Counts, InputError, Result
from cirq_noisy_ae.results.storage import records
from tests.results.examples import COUNTS, QUICK, RESULT, SAMPLES, spoil


def test_the_sample_of_version_1_still_loads():
    assert Result.load(SAMPLES / "result_v1.json") == RESULT


def test_the_sample_with_a_spare_qubit_still_loads():
    result = Result.load(path := SAMPLES / "result_v1_spare.json")
    assert result.spare == result.counts.spare == ("q(5)",)
    assert [tally.spoiled for tally in result.counts] == [(), (4, 7), (8, 6), (16, 19)]
    assert result.counts.tallies[-1].outcomes == (333, 167)
    assert result.to_dict()["counts"] == json.loads(path.read_text())["counts"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"cost": 12.5},
        {"counts": attrs.evolve(COUNTS, spare=("q(4, 5)", "q(5, 5)"))},
        {"survival": None, "query_limit": None, "shot_error": math.inf, "warnings": ()},
        {"theta": np.float32(0.32), "degrees_of_freedom": np.int64(2), "seeds": {"a": np.int8(1)}},
        {"theta": 1 / 3, "theta_interval": (0.0, math.pi / 2), "parameters": {}},
    ],
)
def test_loads_back_equal_from_strict_json(tmp_path, changes):
    result = attrs.evolve(RESULT, **changes)
    result.save(path := tmp_path / "result.json")
    assert json.loads(path.read_text("ascii"), parse_constant=pytest.fail) == result.to_dict()
    assert Result.load(path) == result


def test_every_field_is_stored():
    assert set(attrs.fields_dict(Result)) - {"basis"} <= set(RESULT.to_dict())
    with_spare = attrs.evolve(COUNTS, spare=("q(4, 5)",), overlap_shots=((90, 1), (40, 0)))
    with_spare = attrs.evolve(with_spare, width=5, warnings=("Amiss.",), source="table")
    with_spare = attrs.evolve(with_spare, sensitive_bits=((3, 3), (0, 1)))
    assert set(attrs.fields_dict(Counts)) == set(records.dump_counts(with_spare))


def test_the_top_level_has_the_answers():
    document = RESULT.to_dict()
    assert document["probability"] == pytest.approx(0.098952, abs=1e-6)
    assert document["value"] == pytest.approx(2 - 4 * 0.098952, abs=1e-5)
    assert document["value_interval"][0] < document["value"] < document["value_interval"][1]
    assert (document["queries"], document["shots"]) == (1000 + 30 + 4000 + 9000, 3110)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_loads_what_a_windows_shell_redirected(tmp_path, encoding):
    (path := tmp_path / "r.json").write_text(RESULT.to_json(), encoding, newline="\r\n")
    assert Result.load(path) == RESULT


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2', "version 2.*Upgrade"),
        ("noisy-ae result", "noisy-ae basis", "format is"),
        ('"theta": 0.32', '"theta": NaN', "theta must be a finite number"),
        ("[900, 100]", "[900, -1]", r"tallies\[0\].*outcomes\[1\]"),
        ("[900, 100]", "[900, 0.5]", "whole number"),
        ('"model"', '"mode"', "lacks the key 'model'"),
        ("\n}\n", "", "not valid JSON"),
        ("0.32", "[" * 100_000, "nests too deeply"),
        ("0.32", "1" * 5000, "overlong number"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, old, new, cause):
    (path := tmp_path / "r.json").write_text(RESULT.to_json().replace(old, new))
    with pytest.raises(InputError, match=f"r.json: .*{cause}"):
        Result.load(path)


@QUICK
@given(st.data())
def test_any_change_gives_a_usable_result_or_our_error(data):
    spoil(document := RESULT.to_dict(), data)
    try:
        result = Result.from_dict(document)
    except InputError:
        return
    assert "theta" in str(result)
    assert Result.from_dict(json.loads(result.to_json())).counts == result.counts
