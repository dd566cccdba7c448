"""Files as real sequences write them, each against the plain scan that it was made from."""

from dataclasses import replace

import ismrmrd
import numpy as np
import pytest

import emore
from emore import InputError, Params, read_scan
from emore.io.external_gating import read_external_gating
from emore.preprocess.survey import survey_scan
from tests.io.scans import WRITERS, mrd_parts, random_samples, small_scan, write_mrd, written
from tests.io.twix_writer import NOON, Block, protocol_text, scan_blocks, write_twix
from tests.phantoms import tiny

SMALL = small_scan(count=600)


def plain():
    return tiny(motion=0.0).scan


@pytest.fixture
def twix(tmp_path):
    def write(blocks, scan=None, **ascconv):
        return write_twix(tmp_path / "scan.dat", (protocol_text(scan or plain(), ascconv), blocks))

    return write


def assert_gated_like_the_plain_scan(scan):
    found, expected = (survey_scan(item).gate(Params()) for item in (scan, plain()))
    assert scan.repetition_time == pytest.approx(4e-3, rel=1e-3)
    np.testing.assert_allclose(found.triggers, expected.triggers, atol=0.01)
    return found


@pytest.mark.parametrize(
    "marks",
    [{"flags": ("RTFEEDBACK",)}, {"flags": ("PHASCOR",)}, {"contrast": 1}, {"set": 1}],
    ids=str,
)
@pytest.mark.parametrize("stale_counters", [False, True])
def test_self_gating_lines_that_are_set_apart_are_used(twix, marks, stale_counters):
    blocks = scan_blocks(plain())
    for row in range(0, len(blocks), 10):
        blocks[row] = replace(blocks[row], **marks)
        if stale_counters:
            blocks[row].line, blocks[row].partition = (
                blocks[row - 1].line,
                blocks[row - 1].partition,
            )
    scan = read_scan(twix(blocks))
    assert scan.warnings == ()
    gating = assert_gated_like_the_plain_scan(scan)
    np.testing.assert_array_equal(gating.fitted, np.arange(scan.count) % 10 != 0)
    assert survey_scan(scan).sigma == pytest.approx(survey_scan(plain()).sigma, rel=1e-3)


def test_navigators_of_another_length_in_ismrmrd_are_used(tmp_path):
    header, acquisitions = mrd_parts(plain())
    for acquisition in acquisitions[::10]:
        middle = acquisition.data[:, 4:16].copy()
        acquisition.resize(12, 4)
        acquisition.data[:], acquisition.center_sample = middle, 6
        acquisition.set_flag(ismrmrd.ACQ_IS_NAVIGATION_DATA)
    with ismrmrd.File(str(tmp_path / "scan.mrd"), "w") as file:
        file["dataset"].header, file["dataset"].acquisitions = header, acquisitions
    scan = read_scan(tmp_path / "scan.mrd")
    np.testing.assert_array_equal(scan.readouts[0:1][0, :, 4:16], plain().readouts[0, :, 4:16])
    assert_gated_like_the_plain_scan(scan)


@pytest.mark.parametrize("marks", [{"flags": ("PHASCOR",)}, {"contrast": 1}], ids=str)
def test_a_short_extra_readout_in_every_tr_changes_nothing(twix, marks):
    blocks = []
    for block in scan_blocks(plain()):
        blocks += [replace(block, data=block.data[:, :6], echo=3, **marks), block]
    assert_gated_like_the_plain_scan(read_scan(twix(blocks)))


def test_flow_sets_are_named_and_one_is_chosen(twix):
    blocks, rows = scan_blocks(plain()), np.arange(plain().count)
    sets = np.where(rows % 10 == 0, 0, rows % 3)
    path = twix(
        [replace(block, set=int(number)) for block, number in zip(blocks, sets, strict=True)]
    )
    assert "3 sets, such as flow encodings" in read_scan(path).warnings[0]
    for number in (0, 2):
        gating = assert_gated_like_the_plain_scan(read_scan(path, set=number))
        np.testing.assert_array_equal(gating.fitted, (sets == number) & (rows % 10 != 0))
    assert read_scan(path, set="all").usable is None
    with pytest.raises(InputError, match=r"no set 5 to image\. Choose from 0, 1, 2"):
        read_scan(path, set=5)


@pytest.mark.parametrize("counted", [True, False])
def test_echoes_are_named_and_one_is_chosen(twix, counted):
    blocks = []
    for block in scan_blocks(plain()):
        blocks += [block, replace(block, data=0.7j * block.data, contrast=int(counted))]
    path = twix(blocks)
    assert "2 echoes" in read_scan(path).warnings[0]
    second = read_scan(path, echo=1)
    np.testing.assert_array_equal(np.flatnonzero(second.usable), np.arange(1, len(blocks), 2))
    assert_gated_like_the_plain_scan(second)


def test_averages_are_not_taken_for_echoes(twix):
    blocks, sigma = [], tiny(motion=0.0).truth.sigma
    for row, block in enumerate(scan_blocks(plain())[:2000]):
        again = block.data + sigma * random_samples(block.data.shape, row)
        blocks += [block, replace(block, data=again)]
    assert read_scan(twix(blocks)).usable is None


def test_noise_scans_of_xa_have_a_dwell_time_of_5_us(twix):
    noise = Block(random_samples((3, 1024)), ("NOISEADJSCAN",))
    xa = {"sProtConsistencyInfo.tMeasuredBaselineString": '"syngo MR XA30"'}
    scan = read_scan(twix([noise, *scan_blocks(SMALL)], SMALL, **xa))
    np.testing.assert_allclose(scan.noise, noise.data * np.sqrt(5 / 30), rtol=1e-6)


def test_info_takes_a_noise_file(cli, tmp_path, twix):
    noise = twix([Block(random_samples((3, 256)), ("NOISEADJSCAN",))], SMALL)
    shown = cli("info", written(tmp_path, "ismrmrd", SMALL), "--noise", noise).out
    assert "256 samples per coil" in shown


def test_a_field_of_view_in_metres_is_taken_as_such(tmp_path):
    header, acquisitions = mrd_parts(SMALL)
    for space in (header.encoding[0].encodedSpace, header.encoding[0].reconSpace):
        space.fieldOfView_mm = ismrmrd.xsd.fieldOfViewMm(x=0.32, y=0.2, z=0.18)
    scan = read_scan(write_mrd(tmp_path / "scan.h5", header, acquisitions))
    assert scan.geometry.voxel_mm == pytest.approx((20, 25, 30))
    assert "metres" in scan.warnings[0]


@pytest.mark.parametrize("name", WRITERS)
def test_overrides_act_alike_in_every_format(tmp_path, name):
    path = written(tmp_path, name, SMALL)
    scan = read_scan(path, tr_ms=5, matrix=(16, 12, 6), discard=(3, 1))
    np.testing.assert_allclose(scan.times, np.arange(600) * 5e-3, atol=1e-4)
    assert (scan.shape, scan.warnings) == ((16, 12, 6), ())
    np.testing.assert_array_equal(scan.ky, SMALL.ky + 2)
    assert scan.geometry.voxel_mm == pytest.approx((2, 2.5 * 8 / 12, 3))
    assert np.flatnonzero(~scan.measured).tolist() == [0, 1, 2, 15]
    assert "implausible" in read_scan(path, tr_ms=40).warnings[0]
    for wrong, message in (
        ({"matrix": (16, 4, 6)}, "cannot hold"),
        ({"discard": (9, 0)}, "removes the echo"),
        ({"tr_ms": -1}, "tr_ms is -1"),
        ({"echo": 1}, "echo"),
        ({"tr": 4}, "no override 'tr'"),
    ):
        with pytest.raises(InputError, match=message):
            read_scan(path, **wrong)


def test_a_wrong_tr_shows_in_the_heart_rate_and_its_override_is_replayed(cli, tmp_path):
    path = written(tmp_path, "mat73", replace(plain(), times=plain().times * 0.48))
    assert "heart rate of" in cli("info", path).out
    first, second = tmp_path / "first.h5", tmp_path / "second.h5"
    said = cli(
        "recon", path, "-o", first, "--tr-ms", 4, "--max-iterations", 0, "--method", "cs"
    ).err
    assert "heart rate" not in said
    assert "tr_ms = 4" in cli("info", first).out
    assert cli("recon", path, "-o", second, "--replay", first).status == 0
    np.testing.assert_array_equal(*(emore.read_result(p)["cs"].image for p in (first, second)))
    refused = cli("recon", path, "-o", tmp_path / "third.h5", "--replay", first, "--tr-ms", 5)
    assert "another --tr-ms" in refused.err


def test_ecg_stamps_are_offered_as_triggers_and_compared(cli, twix, tmp_path):
    scan, beats = plain(), tiny(motion=0.0).truth.beats
    since = scan.times - beats[np.searchsorted(beats, scan.times, side="right") - 1]
    blocks = [
        replace(block, ecg_ticks=round(seconds / 2.5e-3))
        for block, seconds in zip(scan_blocks(scan), since, strict=True)
    ]
    survey = survey_scan(read_scan(twix(blocks)))
    np.testing.assert_allclose(survey.gate(Params(ecg=True)).triggers, beats[:-1], atol=2e-3)

    gating = survey.gate(Params())
    lags = gating.triggers - beats[np.abs(gating.triggers[:, None] - beats).argmin(axis=1)]
    delay, spread, missed = gating.ecg_deviation()
    assert (delay, spread) == pytest.approx((lags.mean(), lags.std()), abs=2e-3)
    assert missed < 0.06
    path, result = survey.scan.path, tmp_path / "result.h5"
    cli("recon", path, "-o", result, "--max-iterations", 0, "--method", "cs")
    for file in (path, result):
        assert f"triggers {delay * 1e3:.0f} +/- {spread * 1e3:.0f} ms" in cli("info", file).out


def test_a_counter_that_never_restarts_is_no_ecg(twix):
    scan = read_scan(twix([replace(b, ecg_ticks=b.ticks + 77) for b in scan_blocks(plain())]))
    with pytest.raises(InputError, match="no ECG stamps"):
        survey_scan(scan).gate(Params(ecg=True))


def siemens_log(path, start, rate, values, triggers=()):
    words = [str(value) for value in values]
    for index in sorted(triggers, reverse=True):
        words.insert(index, "5000")
    words.insert(7, "5002 TRIGGERMETHOD 10\n5000 6002")
    stop = (start + len(values) / rate) % 86_400
    path.write_text(
        f"1 2 40 280 5002 LOGVERSION 102 6002 {' '.join(words)} 5003\r\nPULS Freq Per: 72 823\r\n"
        f"LogStartMDHTime:  {round(start * 1e3)}\r\n"
        f"LogStopMDHTime:   {round(stop * 1e3)}\r\n6003\r\n"
    )
    return path


@pytest.mark.parametrize("rate", [50, 400])
def test_siemens_logs_are_lined_up_with_the_scan(twix, tmp_path, rate):
    scan = read_scan(twix(scan_blocks(SMALL), SMALL))
    seconds = np.arange(-3 * rate, 6 * rate) / rate
    values, start = np.rint(2000 + 900 * np.sin(seconds)).astype(int), NOON * 2.5e-3 - 3
    beats = np.arange(rate // 2, len(seconds), rate)
    external = read_external_gating(
        triggers=siemens_log(tmp_path / "a.puls", start, rate, values, beats),
        respiration=siemens_log(tmp_path / "a.resp", start, rate, values),
        start_clock=scan.start_clock,
    )
    np.testing.assert_allclose(external.triggers, seconds[beats], atol=3e-3)
    np.testing.assert_allclose(external.respiration, np.column_stack([seconds, values]), atol=3e-3)


def test_a_log_may_span_midnight_but_must_be_whole_and_have_a_clock(tmp_path):
    log = siemens_log(tmp_path / "a.resp", 86_399, 50, range(200))
    assert read_external_gating(respiration=log, start_clock=1).respiration[0, 0] == pytest.approx(
        -2
    )
    with pytest.raises(InputError, match="no time stamps"):
        read_external_gating(respiration=log)
    with pytest.raises(InputError, match="no heartbeat"):
        read_external_gating(triggers=log, start_clock=1)
    log.write_text(log.read_text()[:300])
    with pytest.raises(InputError, match="cut short"):
        read_external_gating(respiration=log, start_clock=1)
