import io
import sys
import threading

import pytest

from cirq_noisy_ae import progress
from cirq_noisy_ae.cli import meter


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_quick_work_shows_nothing_and_long_work_the_time_left():
    gauge = meter.Meter(clock := Clock())
    gauge("Runs", 20, 100)
    assert gauge.line() == ""
    clock.now = 30
    gauge("Runs", 40, 100)
    assert gauge.line() == "Runs: 40 of 100 (40%), 0:01:30 left"
    clock.now = 300
    gauge("Runs", 100, 100)
    assert gauge.line() == ""


def test_a_log_gets_about_a_line_a_minute():
    gauge, lines = meter.Meter(clock := Clock()), 0
    for clock.now in range(3600):
        gauge("Runs", clock.now, 3600)
        lines += bool(gauge.line())
    assert 60 <= lines <= 70


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_reaches_standard_error(monkeypatch, is_terminal):
    seen = threading.Event()

    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

        def write(self, text):
            if "[bold]Reading" in text and "1 of 4" in text:
                seen.set()
            return super().write(text)

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stream := Stream())
    monkeypatch.setattr(meter, "QUIET_SECONDS", 0)
    with meter.showing():
        progress.report("[bold]Reading", 1, 4)
        assert seen.wait(60)
    assert ("\x1b" in stream.getvalue()) == is_terminal
