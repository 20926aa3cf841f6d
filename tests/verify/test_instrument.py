import io
import json

import numpy as np
import pytest

import calkb
from tests.support.cases import EXAMPLES, codes, refused


def test_bear_lakes_track_207(run, tmp_path):
    arguments = ("--nominal-rcs", 59, "--json", "--plot", tmp_path / "p.png")
    found = json.loads(run("verify", "stability", EXAMPLES / "bear-lakes-track-207.csv", *arguments).stdout)
    assert (round(found["mean_dbm2"], 2), round(found["stability_db"], 3)) == (59.04, 0.064)
    assert (found["accuracy_db"], found["max_variation_db"]) == pytest.approx((0.65 / 10, (59.12 - 58.91) / 2))
    assert (tmp_path / "p.png").stat().st_size > 10000


def test_trend_of_one_target_among_several():
    table = b"Date;Target;RCS (dBm2)\n01-JAN-1996;a;57,0\n01-JAN-2000;a;55,0\n01-JAN-1998;a;n.d.\n01-JAN-1997;b;40\n"
    with refused("missing-fact", r"several targets \(a, b\)"):
        calkb.verify.stability(io.BytesIO(table))
    found = calkb.verify.stability(io.BytesIO(table), target="a")
    assert (found.trend_db_per_year, found.accuracy_db, codes(found)) == (pytest.approx(-0.5), None, {"advisory"})


@pytest.mark.parametrize(
    ("table", "code", "cause"),
    [
        (b"date,rcs\n1996-01-01,57\n", "measurement-failed", "at least two"),
        (b"date,rcs\n1996-01-01,57\n1997-01-01,oops\n", "invalid-fact", "row 3"),
        (b"date,rcs\n1996-01-01,57\n1997-01-01,-9999\n", "invalid-fact", "blank"),
        (b"date,rcs\n03/04/1996,57\n", "invalid-fact", "ambiguous"),
        (b"date,power\n1996-01-01,57\n", "missing-fact", "rcs"),
    ],
)
def test_bad_series(table, code, cause):
    with refused(code, cause):
        calkb.verify.stability(io.BytesIO(table))


@pytest.mark.parametrize(
    ("std", "model", "paper"),
    [
        (1.04, -0.35, -0.3),
        (5.58, 0.03, 0.03),
        (6.15, 0.09, 0.1),
        (6.71, 0.18, 0.18),
        (7, 0.24, 0.25),
        (8.76, 0.88, 0.87),
    ],
)
def test_adc_power_change(run, std, model, paper):
    loss = json.loads(run("verify", "raw", "--std", std, "--json").stdout)["power_loss_db"]
    assert (round(loss, 2), loss) == (model, pytest.approx(paper, abs=0.05))


@pytest.mark.parametrize("std", [0.4, 15.5, -1])
def test_impossible_deviation(std):
    with refused("out-of-range"):
        calkb.verify.adc_power_loss(std)


@pytest.mark.parametrize("offset", [0, 16, 0.5])
def test_raw_samples_in_each_coding(tmp_path, run, offset):
    deviation = np.where(np.arange(2112) < 1056, 11.0, 4.0)[:, None] * (1.02, 1.0)
    signal = np.random.default_rng(2).normal(size=(1300, 2112, 2)) * deviation + (-0.16, 0.1)
    codes_out = np.clip(np.floor(signal), -16, 15)
    np.save(tmp_path / "raw.npy", (codes_out + offset).astype(np.float32 if offset % 1 else np.int8))
    found = json.loads(run("verify", "raw", tmp_path / "raw.npy", "--json", "--plot", tmp_path / "p.png").stdout)
    i, q = np.moveaxis(codes_out + 0.5, -1, 0)
    expected = {
        "bias": i.mean(),
        "std": i.std(),
        "top_saturation_percent": 100 * np.mean(i == 15.5),
        "bottom_saturation_percent": 100 * np.mean(i == -15.5),
    }
    assert (found["i"], found["gain_imbalance"]) == (pytest.approx(expected), pytest.approx(i.std() / q.std()))
    (blocks,) = found["power_loss_map_db"]
    true_losses = [
        10 * np.log10(signal[:, part].var() / codes_out[:, part].var()) for part in (slice(704), slice(-704, None))
    ]
    assert (len(blocks), [blocks[0], blocks[-1]]) == (5, pytest.approx(true_losses, abs=0.02))


@pytest.mark.parametrize(
    ("samples", "code"),
    [
        (np.ones((9, 2)), "measurement-failed"),
        (np.full((9, 2), np.nan), "invalid-fact"),
        (np.arange(100).reshape(50, 2), "invalid-fact"),
        (np.linspace(-3, 3, 100).reshape(50, 2), "invalid-fact"),
        (np.ones((9, 3)), "invalid-fact"),
    ],
)
def test_bad_samples(samples, code):
    with refused(code):
        calkb.verify.raw(samples)


# Annex C's figures: the keys' stem, the end of the sequence, the value and ESA's flag.
ANNEX_C = [
    ("MeanPowerOfValidRep", "Start", 78166.75, 0),
    ("MeanPowerOfValidReplica", "End", 77995.25, 0),
    ("RangeCompressionNormFactor", "Start", 77990, 0),
    ("RangeCompressionNormFactor", "End", 77890, 0),
    ("MeanPowerOfValidCalib", "Start", 18861.83999, 0),
    ("MeanPowerOfValidCalib", "End", 18015.23735, 0),
    ("MeanPowerOfValidNoise", "Start", 5.6818, 1),
    ("MeanPowerOfValidNoise", "End", 5.27693, 1),
]


@pytest.fixture
def annex_c():
    thresholds = [line for line in (EXAMPLES / "synthetic.qcp").read_text().splitlines() if "Threshold" in line]
    values = [f" {stem}{end} = {value}\n {stem}Flag{end} = {flag:f}" for stem, end, value, flag in ANNEX_C]
    return "\n".join(
        [
            "File size = 1",
            "[QCP200Header]",
            "ArrivalTime = 2000-07-27 09:38:23",
            "Platform Id = 2",
            "[ImageSeqId_1]",
            *values,
            *thresholds,
        ]
    )


def test_the_flags_of_annex_c(annex_c, tmp_path):
    (tmp_path / "qcp").write_text(annex_c, encoding="utf-16", newline="\r\n")
    found = calkb.verify.qcp(tmp_path / "qcp")
    assert [(check.power, check.within) for check in found.checks] == [
        (value, bool(flag)) for _, _, value, flag in ANNEX_C
    ]
    assert (found.replica.table_factor, found.warnings) == (109.38, ())
    assert found.replica.difference_db == pytest.approx(10 * np.log10(78081 / 704 / 109.38))


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        ("= 5.6818", "= 9", "header-differs"),
        ("2000-07", "1999-07", "outside-sources"),
        ("Id = 2", "Id = 1", "outside-sources"),
    ],
)
def test_qcp_warnings(annex_c, tmp_path, old, new, code):
    (tmp_path / "qcp").write_text(annex_c.replace(old, new))
    assert codes(calkb.verify.qcp(tmp_path / "qcp")) == {code}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= 5.6818", "= x", "NoiseStart"),
        ("[ImageSeqId_1]", "", "not a QCP"),
        ("NoiseEnd", "Other", "NoiseEnd"),
        ("End = 77890", "End", "key = value"),
    ],
)
def test_malformed_qcp(annex_c, tmp_path, old, new, cause):
    (tmp_path / "qcp").write_text(annex_c.replace(old, new))
    with refused("unreadable-product", cause):
        calkb.verify.qcp(tmp_path / "qcp")


def test_wave_pulse_power_takes_eight_samples_before_the_peak_and_seven_after():
    pulses = np.zeros((4, 60), complex)
    pulses[:, [21, 22, 30, 37, 38]] = [5, 2, 12 + 16j, 4j, 5]
    found = calkb.verify.wave_pulse_power(pulses, 0.3, 0.4)
    assert found.to_dict() == pytest.approx({"noise_power_density": 0.25, "unscaled": 420 / 16, "scaled": 420 / 16 - 4})
    with refused("measurement-failed", "too near the end"):
        calkb.verify.wave_pulse_power(pulses[:, 25:], 0, 0)
