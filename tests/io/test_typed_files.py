from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emore import InputError, Params
from emore.io.external_gating import read_bins, read_respiration, read_triggers
from emore.io.params_file import read_params, write_params


@pytest.fixture
def typed(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "typed").write_bytes(text.encode(encoding))
        return tmp_path / "typed"

    return write


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(
    "text",
    [
        "0.5\n1.25\n2.0",
        "TIME_S\r\n0,5\r\n1,25\r\n2\r\n\r\n",
        "Auslöser, Patient 7\n\nZeit (ms)\n500\n1250\n2000\n",
        'beat;Time [s];\n1;"0,5";\n2;1,25;\n3;2;\n',
        "# exported\rn,time\r1,0.5\r2,1.25\r3,2\r",
        "2\n0.5\n1.25\n",
        "Patient;7\ntime_s;kind\n0.5;normal\n1.25;\n2;early\n",
    ],
)
def test_triggers(typed, text, encoding):
    np.testing.assert_allclose(read_triggers(typed(text, encoding)), [0.5, 1.25, 2])


@pytest.mark.parametrize(
    "text",
    [
        "0,10\n0.5,-2.5",
        "time;amplitude\n0;10\n0,5;-2,5",
        "Amplitude\tTime (ms)\n10\t0\n−2,5\t500",
        "t  resp\n0,0   10\n0,5  -2,5",
        'time, value\n"0", "10"\n"0,5", "-2,5"',
        "ecg,time_s,resp\n1,0,10\n1,0.5,-2.5",
    ],
)
def test_respiration(typed, text):
    np.testing.assert_allclose(read_respiration(typed(text)), [[0, 10], [0.5, -2.5]])


def test_bins_are_found_by_their_headings(typed):
    assert read_bins(typed("Cardiac,Respiratory\n19,3\n-1,0")).tolist() == [[3, 19], [0, -1]]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_triggers, "time\n500\n1250\n2000", "time_s or time_ms"),
        (read_triggers, "a,b\n1,0.5\n2,1.2", "which of the 2 columns"),
        (read_triggers, "time\n0.5\nn/a\n2", "line 3: 'n/a'"),
        (read_triggers, "time\nNaN\n1\n2", "line 2: 'NaN'"),
        (read_triggers, "time\n(0.5)\n1\n2", "line 2"),
        (read_triggers, "time\n#N/A\n1\n2", "line 2: '#N/A'"),
        (read_respiration, "time,amp\n0,1\n#DIV/0!,2\n2,5\n3,1", "line 3: '#DIV/0!'"),
        (read_triggers, "", "no rows of plain numbers"),
        (read_respiration, "time,amp\n0,1\n0,5,2,5", "line 3 has 4"),
        (read_respiration, "t;a\n0.5;1,200\n1;3", "thousands"),
        (read_respiration, "5,0\n3,1\n4,2", "time in seconds first"),
        (read_bins, "0,1.5", "whole numbers"),
        (read_params, "lamda_s = 1", "Did you mean 'lambda_s'"),
        (read_params, "tau = 1\nTAU = 2", "given twice"),
        (read_params, "tau: 3", "line 1"),
        (read_params, "format_version = 2", "Update"),
        (read_params, "PK\x03\x04\0\0", "not a text file"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_explained(typed, read, text, message):
    with pytest.raises(InputError, match=f"typed: .*{message}"):
        read(typed(text))


def test_parameters_survive_a_file(tmp_path):
    params = Params(
        tau=2.5, crop=(0.4, 0.35), exclude=[(1, 2), (3, 4.5)], sigma=1e-5, flip_cardiac=True
    )
    write_params(tmp_path / "p.toml", params)
    assert read_params(tmp_path / "p.toml") == params


def test_parameters_as_people_type_them(typed):
    text = "[EMORe]\r\nTau = 2,5 # lower\r\nlambda-s = 0.05\r\n"
    text += "scaling = “Authors”\r\nflip_cardiac = True\r\n"
    expected = Params(tau=2.5, lambda_s=0.05, scaling="authors", flip_cardiac=True)
    assert read_params(typed(text, "utf-16")) == expected


@settings(max_examples=150, deadline=None, derandomize=True)
@given(text=st.text('0123456789.,;-e \t"\n#=[]tau\r', max_size=30))
def test_any_text_gives_values_or_a_clear_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(text)
    for read in (read_triggers, read_respiration, read_bins):
        try:
            assert np.isfinite(read(path)).all()
        except InputError as error:
            assert "any.txt" in str(error)


def test_a_blank_line_among_triggers_and_an_empty_parameter_file_are_mentioned(cli, tmp_path):
    (tmp_path / "beats.csv").write_text("time_s\n\n0.1\n1.0\n\n2.8\n3.7\n\n")
    (tmp_path / "empty.toml").write_text("# tau = 4\n")
    scan = Path(__file__).parents[2] / "sample_data/phantom.h5"
    files = ("--triggers", tmp_path / "beats.csv", "--params", tmp_path / "empty.toml")
    outcome = cli("recon", scan, "-o", tmp_path / "r.h5", *files, "--max-iterations", 0)
    assert outcome.status == 0
    assert "Line 5 of the triggers is blank (1 in all)" in outcome.err
    assert "empty.toml: this file sets no parameter" in outcome.err
