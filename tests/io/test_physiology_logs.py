"""Siemens' logs in the layouts that scanners write, and traces without times."""

from pathlib import Path

import numpy as np
import pytest

import emore
from emore import InputError, Params
from emore.io.external_gating import read_external_gating, read_respiration, read_triggers
from emore.io.protected import refuse_protected
from emore.preprocess.gating.external import given_respiration

NOON = 43_200.0
# Every log runs from 2 s before the first readout to 6 s after it.
LEAD, LENGTH = 2, 8
BEATS = np.arange(-1.5, 6, 0.8)
XA_BELT = "1 2 20 2 5002 LOGVERSION_RESP   3 6002 5002 RespChannelSelected: 0 6002"
# What a real XA30 log holds in the four channels after the belt.
XA_OTHERS = (33554432, 98304, 67108864, 163840)


def belt(rate):
    """(n, 2) seconds from the first readout and whole amplitudes."""
    seconds = np.arange(LENGTH * rate) / rate - LEAD
    return np.column_stack([seconds, np.rint(1100 + 900 * np.sin(1.7 * seconds))])


def stream(path, heading, rate, others=(), remark="", encoding="ascii"):
    rows = [" ".join(map(str, (int(value), *others))) for value in belt(rate)[:, 1]]
    for beat in BEATS:
        row = round((beat + LEAD) * rate)
        rows[row] = f"5000 {rows[row]}"
    rows[33] += remark
    start, stop = (round(1e3 * (NOON - LEAD + offset)) for offset in (0, LENGTH))
    footer = f"5003\nRESP Freq Per: 12 5000\nLogStartMDHTime: {start}\nLogStopMDHTime: {stop}\n6003"
    path.write_text(" ".join([heading, *rows, footer]), encoding)
    return path


@pytest.mark.parametrize(
    ("heading", "others"),
    [
        (XA_BELT, XA_OTHERS),
        (XA_BELT, (7, 2048, 2050, 4000)),
        ("1 2 20 2 5002 LOGVERSION_RESP   4 6002", (7, 4000)),
        ("1 2 20 2 5002 LOGVERSION_RESP   1 6002", ()),
        ("1 8 25 4", ()),
    ],
)
@pytest.mark.parametrize(
    "remark", ["", " 5002\nACQ FINISHED\n6002", "\nACQ FINISHED\n", "\nGain is 32\n", " PAUSED"]
)
def test_the_belt_is_found_among_channels_marks_and_text(tmp_path, heading, others, remark):
    log = stream(tmp_path / "a.resp", heading, 400, others, remark)
    found = read_external_gating(respiration=log, start_clock=NOON)
    np.testing.assert_allclose(found.respiration, belt(400), atol=1e-6)
    assert not found.warnings


@pytest.mark.parametrize(
    ("name", "heading", "others"),
    [
        ("a.ecg", "1 1 2 40 280 5002 LOGVERSION 102 6002", (10240,)),
        ("a.txt", "1 2 40 280 5002 LOGVERSION_PULS   3 6002", ()),
    ],
)
@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_triggers_of_any_cardiac_sensor(tmp_path, name, heading, others, encoding):
    log = stream(tmp_path / name, heading, 400, others, encoding=encoding)
    np.testing.assert_allclose(read_triggers(log, NOON), BEATS, atol=1e-6)
    with pytest.raises(InputError, match="not a log of breathing"):
        read_respiration(log, NOON)


def test_a_stream_that_lost_samples_is_not_read_silently(tmp_path):
    log = stream(tmp_path / "a.resp", XA_BELT, 400, XA_OTHERS)
    with pytest.raises(InputError, match="log of breathing"):
        read_triggers(log, NOON)
    log.write_text(log.read_text().replace(" 98304", "", 1))
    with pytest.raises(InputError, match="out of step"):
        read_respiration(log, NOON)
    with pytest.raises(InputError, match="'12x4' among its samples"):
        read_respiration(stream(log, "1 2 20 2", 50, remark=" 12x4"), NOON)
    short = read_external_gating(respiration=stream(log, "1 2 20 2", 340), start_clock=NOON)
    assert "340 samples per second" in short.warnings[0]


def ticks(seconds, clock):
    return round((clock + seconds) % 86_400 * 400)


def table(path, clock, channels, trigger):
    rows = [(t, f"{name} {value:.0f}") for t, value in belt(50) for name in channels]
    # A trigger has a row of its own in each channel, whose value is no sample.
    rows += [(t + 0.0025, f"{name} 2048 {trigger}") for t in BEATS for name in channels]
    rows.append((1.001, f"{channels[0]} 2048 EXT_TRIGGER"))
    lines = [f"  {ticks(t, clock)}  {rest} " for t, rest in sorted(rows, key=lambda row: row[0])]
    lines.insert(40, "ACQ FINISHED")
    heading = ["ScanDate = 20190114_143828", "", "ACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL", ""]
    path.write_text("\r\n".join([*heading, *lines, "1728"]))
    return path


@pytest.mark.parametrize("clock", [NOON, 86_399.0], ids=["noon", "midnight"])
def test_tables_of_ticks(tmp_path, clock):
    breathing = table(tmp_path / "a_RESP.log", clock, ["RESP"], "RESP_TRIGGER")
    np.testing.assert_allclose(read_respiration(breathing, clock), belt(50), atol=1e-6)
    for channels, trigger in ((["PULS"], "PULS_TRIGGER"), (["ECG1", "ECG2"], "ECG_TRIGGER")):
        log = table(tmp_path / "a.log", clock, channels, trigger)
        np.testing.assert_allclose(read_triggers(log, clock), BEATS + 0.0025, atol=1e-6)
        with pytest.raises(InputError, match="not a log of breathing"):
            read_respiration(log, clock)
    with pytest.raises(InputError, match="a physiology log, which is never replaced"):
        refuse_protected(breathing)


def test_tables_of_one_channel_and_of_slices(tmp_path):
    log = tmp_path / "a.log"
    marked = {round(beat, 2) for beat in BEATS}
    rows = [f"{ticks(t, NOON)} {value:.0f} {int(round(t, 2) in marked)}" for t, value in belt(50)]
    log.write_text("\n".join(["Time_tics RESP Signal", *rows]))
    np.testing.assert_allclose(read_respiration(log, NOON), belt(50), atol=1e-6)
    log.write_text("\n".join(["Time_tics PULS Signal", *rows]))
    np.testing.assert_allclose(read_triggers(log, NOON), BEATS, atol=1e-6)
    log.write_text("\n".join(["Time_tics RESP Signal", "17280000 RE", *rows]))
    with pytest.raises(InputError, match="line 2 is not"):
        read_respiration(log, NOON)
    log.write_text("VOLUME SLICE ACQ_START_TICS ACQ_FINISH_TICS ECHO\n0 0 17280000 17280014 0\n")
    with pytest.raises(InputError, match="times of the slices"):
        read_respiration(log, NOON)


SAMPLES = [10, 12, 15, 13, 11, 9, 8, 9, 10]
COLUMN = "\n".join(map(str, SAMPLES))


@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [
        (COLUMN, 25),
        (f"Belt, low-passed at 0.7 Hz\nresp\n{COLUMN}", 25),
        (COLUMN.replace("\n", ",0\n"), 25),
        (COLUMN.replace("\n", " "), 25),
        (COLUMN.replace("\n", ","), 25),
        (COLUMN.replace("\n13", "\nscan started at 12:03\n13"), 25),
        ("sample,resp\n" + "\n".join(f"{n},{v}" for n, v in enumerate(SAMPLES)), 25),
        (f"# Sampling rate: 25 Hz\n{COLUMN}", None),
        (f"SamplingFrequency;25\n{COLUMN}", None),
        (f"fs = 0.025 kHz\nbelt\n{COLUMN}", None),
        (f"fs = 50\n{COLUMN}", 25),
    ],
)
def test_samples_get_their_times_from_the_rate(tmp_path, text, rate_hz):
    (tmp_path / "a.txt").write_text(text)
    trace = read_respiration(tmp_path / "a.txt", rate_hz=rate_hz, start_s=-2)
    np.testing.assert_allclose(trace, np.column_stack([np.arange(9) / 25 - 2, SAMPLES]))


@pytest.mark.parametrize(
    ("text", "rate_hz", "message"),
    [
        (f"low-passed at 0.7 Hz\n{COLUMN}", None, "no times.*--respiration-hz"),
        (f"Sampling rate: 1,000 Hz\n{COLUMN}", None, "no times"),
        (COLUMN, 0.02, "samples per second"),
        (COLUMN.replace("13", "NaN"), 25, "line 4: 'NaN'"),
        ("time,resp\n0,1\n1,2", 25, "own times"),
        ("time,resp\n0,1 mV\n1,2 mV", 25, "no column of amplitudes"),
        ("time,resp\n0,1\n1,2\ntime,resp\n0,3\n1,4", None, "line 4"),
        ("a,b\n1," + "2" * 200_000 + "\n3,4", None, "cannot be split into values"),
    ],
    ids=range(8),
)
def test_a_trace_whose_times_are_unclear_is_refused(tmp_path, text, rate_hz, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=f"a.txt: .*{message}"):
        read_respiration(tmp_path / "a.txt", rate_hz=rate_hz)


def test_skipped_text_and_a_gap_in_the_trace_are_mentioned(tmp_path):
    (tmp_path / "a.csv").write_text("time,resp\n0,1\n1,2\nbelt moved\n2,1\n7,3\n8,1")
    found = read_external_gating(respiration=tmp_path / "a.csv")
    assert found.warnings == (
        "Line 4 of the respiratory trace is text, and was skipped (1 in all).",
    )
    _, warnings = given_respiration(found.respiration, np.linspace(0, 8, 99), Params())
    assert "no samples from 2.0 to 7.0 s" in warnings[0]


def test_recon_takes_the_rate_and_the_start(cli, tmp_path):
    scan = Path(__file__).parents[2] / "sample_data/phantom.h5"
    seconds = np.arange(-3, emore.read_scan(scan).times[-1] + 1, 1 / 20)
    np.savetxt(tmp_path / "belt.txt", np.sin(0.8 * seconds) ** 4)
    trace = ("--respiration", tmp_path / "belt.txt", "--respiration-hz", 20)
    quick = ("--respiration-start", -3, "--method", "cs", "--max-iterations", 0, "--preview")
    assert cli("recon", scan, "-o", tmp_path / "r.h5", *trace, *quick).status == 0
    used = emore.read_result(tmp_path / "r.h5").gating.respiratory
    np.testing.assert_allclose(used.values, np.sin(0.8 * used.times) ** 4, atol=1e-5)
