import numpy as np
import pytest

from bids_app.simulate.sensitivity import LEVELS, simulated_judgements
from bids_app.simulate.signals import pink_noise
from tests.datasets import UNTOUCHED, analyse, notes, output, result, write_run

ORDER = (
    '[analysis.order]\nmethod = "sensitivity"\nevents = {}\nlevel = '
    '"soa"\noutcome = "response"\npositive = "flash"\n'
)


def test_lower_alpha_power_explains_the_frequency_effect(studies):
    found = result(studies("sensitivity")[0], "order", "group")
    clusters = found.table("clusters").query("p <= 0.05").set_index("measure")
    assert clusters["sign"].to_dict() == {"power": 1, "frequency": -1}
    assert clusters["fmin"]["power"] <= 10 <= clusters["fmax"]["power"] < 20
    strongest = found.table("summary").sort_values("rho", key=abs).groupby("measure")["channel"].last()
    assert all(
        name[0] in "PO" and name in clusters["channels"][measure] for measure, name in strongest.items()
    )
    calibrated = found.table("tests").query("variant == 'calibrated'").set_index("test")["p"]
    assert calibrated["frequency_uncontrolled"] < 0.001 and calibrated["frequency_controlled"] > 0.05
    assert "does not survive the control" in (output(studies("sensitivity")[0]) / "group.html").read_text()
    tests = found.table("tests").query("variant == 'published'")
    plain = tests.query("test == 'frequency_uncontrolled'")["estimate"].item()
    controlled = tests.query("test == 'frequency_controlled'").set_index("frequency")["estimate"]
    assert controlled[2] < plain < 0 and abs(controlled[-1]) < abs(plain) / 2


def test_jnd_and_alpha_peak_follow_the_truth(studies):
    root, truth = studies("sensitivity")
    found = result(root, "order", "group")
    fits = found.table("psychometric")
    assert fits["included"].all() and np.corrcoef(fits["jnd"], truth["jnd"])[0, 1] > 0.6
    assert ((fits["pss_low"] < truth["pss"]) & (truth["pss"] < fits["pss_high"])).mean() >= 0.8
    assert found.table("alpha")["peak_frequency"].between(truth["slower"] - 0.3, truth["faster"] + 0.3).all()


def write_session(root, label, change=lambda levels, flash: (levels, flash), after=0.0):
    rng = np.random.default_rng(0)
    levels = rng.permutation(np.repeat(LEVELS, 6))
    levels, flash = change(levels, simulated_judgements(rng, levels, 0.1, 0))
    volts = 1e-5 * pink_noise(rng, (2, 200 * 74))
    volts[:, np.arange(volts.shape[1]) % 200 < 100] += after
    responses = np.where(np.arange(72) < 2, "n/a", np.where(flash, "flash", "beep"))
    write_run(
        root,
        volts,
        100,
        events={"onset": 2 + 2.0 * np.arange(72), "soa": levels, "response": responses},
        stem=f"sub-{label}_task-t",
    )


def test_nothing_after_the_event_is_read(tmp_path):
    write_session(tmp_path, "01")
    write_session(tmp_path, "02", after=1e-3)
    analyse(tmp_path, UNTOUCHED + ORDER)
    first, second = (result(tmp_path, "order", owner) for owner in ("sub-01", "sub-02"))
    np.testing.assert_array_equal(first.maps["power"].data, second.maps["power"].data)
    np.testing.assert_array_equal(first.curves["frequency"].data, second.curves["frequency"].data)
    assert "2 trials without a response" in notes(first) and first.table("psychometric")["n"][0] == 70


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda levels, flash: (0 * levels, flash), "one level only"),
        (lambda levels, flash: (levels, flash | True), "constant responses"),
        (lambda levels, flash: (levels, levels > 0), "perfect separation"),
        (lambda levels, flash: (levels, ~flash), "reversed curve"),
        (
            lambda levels, flash: (levels, (levels.argsort().argsort() % 2 == 0) | (levels > 0.3)),
            "JND past the largest level",
        ),
        (lambda levels, flash: (np.where(levels > 0, "late", "early"), flash), "must be numeric"),
    ],
)
def test_an_unusable_participant_is_named_and_the_rest_go_on(tmp_path, change, reason):
    write_session(tmp_path, "01")
    write_session(tmp_path, "02", change)
    analyse(tmp_path, ORDER, failing="numeric" in reason)
    analyse(tmp_path, level="group", no_reports="separation" not in reason)
    analyse(tmp_path, reports_only=True, no_reports=False, participant_label="02")
    found = result(tmp_path, "order", "group")
    assert found.details["participants"] == ["01"] and "sub-02" in notes(found) and reason in notes(found)
