import io

from pyomo_truss import Progress
from pyomo_truss.report.progress import ProgressLog, show_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def create_progress(seconds, event="progress", objective=7900.0):
    return Progress(event, seconds, objective, 7800.0, 0.0127, 121, 4, 300, 5)


def test_progress_log_long_search_keeps_incumbents_and_throttles_rest():
    stream = io.StringIO()
    log = ProgressLog(stream)
    events = [
        create_progress(0, "start", None),
        create_progress(0.01, "design", 8000.0),
        create_progress(0.02, "design"),
    ]
    events += [*(create_progress(tick / 5) for tick in range(1, 3000)), create_progress(600, "end")]
    assert {log(event) for event in events} == {None}
    header, *lines = (line.split() for line in stream.getvalue().splitlines())
    assert header == ["Seconds", "Design", "Bound", "Gap", "Nodes", "Open", "LPs", "NLPs"]
    assert [line[2] for line in lines if line[0] == "*"] == ["8000", "7900"]
    assert lines[-1] == ["600.0", "7900", "7800", "1.27%", "121", "4", "300", "5"]
    assert 10 < len(lines) < 50


def test_show_progress_pipe_writes_plain_text():
    stream = io.StringIO()
    with show_progress(stream) as callback:
        callback(create_progress(1, "end"))
    assert "7900" in stream.getvalue()
    assert "\x1b" not in stream.getvalue()


def test_show_progress_terminal_shows_live_line_and_restores_cursor(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    stream = Terminal()
    with show_progress(stream) as callback:
        assert callback(create_progress(1.5)) is None
        print("for the pipe")
    output = stream.getvalue()
    assert all(word in output for word in ("design", "7900", "7800", "1.27%", "121", "1.5 s"))
    assert "\x1b[?25h" in output
    assert capsys.readouterr().out == "for the pipe\n"
