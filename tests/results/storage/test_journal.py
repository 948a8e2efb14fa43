import contextlib
import json
import os
import resource

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirq_noisy_ae import InputError, Setting
from cirq_noisy_ae.results.sources import Source, load_counts
from cirq_noisy_ae.results.storage import journal
from cirq_noisy_ae.results.storage.ledger import Asked, Piece, Share
from tests.results.examples import BATCHES, COUNTS, EMPTY, QUICK, SAMPLES, spoil

IDENTITY = {"problem": "3f9a", "method": "Adaptive(queries=15000)", "device": "qsim"}
WHOLE = (SAMPLES / "journal_v1.jsonl").read_bytes()
LINES = WHOLE.splitlines(keepends=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def _open(path, seed=7, **identity):
    return journal.Journal.open(
        path,
        identity=IDENTITY | identity,
        seeds={"estimate": seed},
        counts=EMPTY,
        confidence=0.9,
        model="auto",
    )


def _finish(path):
    with _open(path) as opened:
        run = opened.part()
        kept = len(run.batches)
        for batch in BATCHES[kept:]:
            run.append(batch)
    return kept


def test_the_sample_of_version_1_resumes_with_its_own_seeds(path):
    path.write_bytes(WHOLE)
    with _open(path, seed=8) as run:
        assert (run.seeds, run.part().batches) == ({"estimate": 7}, BATCHES)
    assert path.read_bytes() == WHOLE
    assert load_counts(path) == Source(COUNTS, 0.9, "auto", IDENTITY["method"], {"estimate": 7})


def _write_version_3(path):
    """Two parts share a job, and then one of them is stopped as it sends another."""
    with _open(path) as run:
        a, b = (run.part(name).ledger([Asked(Setting(1), 30, "estimate")]) for name in "ab")
        pieces = {a: Share(0, [Piece(0, None, 30)]), b: Share(1, [Piece(0, 0, 10)])}
        a.sending(40)
        with a.together():
            for ledger, share in pieces.items():
                ledger.sent("id 1", share)
        with a.together():
            for ledger, (_, [piece]) in pieces.items():
                ledger.received([(piece, {0: 4, 1: piece.shots - 4})], "id 1")
        run.part("a").append(a.tallies())
        b.sending(20)


def test_the_sample_of_version_3_has_a_shared_job_on_one_line_and_a_job_in_doubt(path):
    _write_version_3(path)
    for data in (path.read_bytes(), (SAMPLES / "journal_v3.jsonl").read_bytes()):
        a, b = (journal.parse(data)[0].parts[name] for name in "ab")
        assert (a.all_counts().outcomes(1), b.all_counts().outcomes(1)) == ((4, 26), (4, 6))
        assert (a.billed, b.unfinished.traffic, b.unfinished.in_doubt) == ([(1, 1)], (0, 1), 20)
        assert [line.count(b"id 1") for line in data.splitlines() if b"id 1" in line] == [2, 2]


@pytest.mark.parametrize("version", [2, 3])
def test_only_earlier_versions_know_a_method_without_its_hash(path, version):
    path.write_bytes(WHOLE.replace(b'"version": 1', b'"version": %d' % version))
    refused = pytest.raises(InputError, match="its method is")
    with refused if version == 3 else contextlib.nullcontext():
        _open(path, method=f"{IDENTITY['method']} #0123456789abcdef").close()


def test_the_sample_of_version_2_keeps_parts_tickets_and_qubits():
    parts = journal.parse((SAMPLES / "journal_v2.jsonl").read_bytes())[0].parts
    a, b = parts["a"], parts["b"]
    assert (a.all_counts().outcomes(1), a.qubits) == ((9, 21), ("q(4)", "q(5)"))
    assert (a.unfinished, b.batches, b.counts.scale) == (None, BATCHES[:1], 2.0)
    assert b.unfinished.waiting == {"id 1": (1, (Piece(0, 1, 10),))}
    assert b.unfinished.missing(Piece(0, twirl, 10) for twirl in range(3)) == [0, 0, 10]
    assert [tally.outcomes for tally in b.unfinished.tallies()] == [(4, 6)]


@QUICK
@given(st.data(), st.sampled_from(["journal_v2.jsonl", "journal_v3.jsonl"]))
def test_any_change_to_a_later_version_gives_counts_or_our_error(data, sample):
    lines = [*map(json.loads, (SAMPLES / sample).read_text().splitlines())]
    spoil(lines, data)
    with contextlib.suppress(InputError):
        contents, _ = journal.parse("\n".join(map(json.dumps, lines)).encode())
        assert all(part.all_counts().shots >= 0 for part in contents.parts.values())


def test_a_batch_is_synced_and_readable_before_append_returns(path, monkeypatch):
    synced = []
    with _open(path) as run:
        monkeypatch.setattr(os, "fsync", lambda _: synced.append(load_counts(path).counts))
        run.part().append(BATCHES[0])
    assert synced == [EMPTY.extended(BATCHES[0])]


def test_a_cut_at_any_byte_resumes_to_the_same_file(path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    _finish(path)
    whole = path.read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")][1:]
    for cut in range(len(whole)):
        path.write_bytes(whole[:cut])
        assert _finish(path) == sum(end <= cut for end in ends)
        assert path.read_bytes().splitlines() == whole.splitlines()


@pytest.mark.parametrize("tail", [b"\0" * 99, b'{"batch": 2, "ta\0\0\0', b'{"batch\n', b"\xff\n\n"])
def test_what_a_power_cut_leaves_is_survived(path, tail):
    path.write_bytes(b"".join(LINES[:3]) + tail)
    assert load_counts(path).counts.rounds == 2
    assert _finish(path) == 2
    assert path.read_bytes() == WHOLE


def test_a_journal_with_its_keys_sorted_resumes(path):
    path.write_text("\n".join(json.dumps(json.loads(line), sort_keys=True) for line in LINES[:3]))
    assert _finish(path) == 2
    assert load_counts(path).counts == COUNTS


def test_a_journal_that_went_through_windows_resumes(path):
    path.write_bytes(b"\xef\xbb\xbf" + b"".join(LINES[:3]).replace(b"\n", b"\r\n"))
    assert _finish(path) == 2
    assert load_counts(path).counts == COUNTS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (WHOLE.replace(b"3f9a", b"77aa") + b'{"torn', "its problem has other gates"),
        (b"depth,shots,good\n0,10,5\n", "not a journal"),
        (b"notes", "not a journal"),
        (b'{"a": 1}', "not a journal"),
        ((SAMPLES / "result_v1.json").read_bytes(), "not a journal"),
        (WHOLE.replace(b'"version": 1', b'"version": 9'), "Upgrade"),
        (LINES[0] + LINES[1][:40] + b"\n" + LINES[2], "Line 2 is damaged"),
        (LINES[0] + LINES[1] + LINES[3], "Line 3: Batch 2 stands where batch 1"),
        (WHOLE.replace(b"-0.2}", b"-0.2,}"), "Line 4 is damaged"),
        (WHOLE + LINES[3], "Line 5"),
        (WHOLE.replace(b"[900, 100]", b"[900]"), "Line 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_ours_to_extend_is_left_as_it_is(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        _open(path)
    assert path.read_bytes() == content


def test_rounds_that_the_run_left_out_stay_out(path):
    with _open(path) as run:
        run.part().append(BATCHES[0])
        run.part().append(BATCHES[1], fit_from_round=1)
    assert load_counts(path).counts.fit_from_round == 1


def test_two_runs_cannot_share_a_journal(path):
    with _open(path), pytest.raises(InputError, match="Another run is using"):
        _open(path)
    assert _finish(path) == 0


def test_a_run_refused_before_its_first_batch_does_not_block_the_next(path):
    with pytest.raises(InputError), _open(path, method="too deep"):
        raise InputError("Too deep.")
    assert _finish(path) == 0


def test_a_full_disk_is_reported_and_the_journal_resumes(path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with _open(path) as run:
        run.part().append(BATCHES[0])
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 30, limits[1]))
        try:
            with pytest.raises(OSError, match="Cannot write the journal .* same call again"):
                run.part().append(BATCHES[1])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert _finish(path) == 1
    assert load_counts(path).counts == COUNTS


def test_a_journal_with_no_batch_has_nothing_to_fit(path):
    path.write_bytes(LINES[0])
    with pytest.raises(InputError, match="no finished batch"):
        load_counts(path)


@QUICK
@given(st.data())
def test_any_change_gives_batches_or_our_error(data):
    spoil(lines := [json.loads(line) for line in LINES], data)
    try:
        contents, _ = journal.parse("\n".join(map(json.dumps, lines)).encode())
    except InputError:
        return
    assert len(contents.parts[""].batches) == len(lines) - 1
