"""Makes the Localizer report chosen values, for tests of what is done with them."""

from dataclasses import replace

from lbekf_ros.fleet.localizer import Localizer
from lbekf_ros.fleet.reports import Learned

OFFSET = Learned("range_offset_m", "", 0.51, 0.02, 0.0, 0.5)
TURN = Learned("turn_scale", "rover1", 1.3, 0.004, 1.0, 0.1)
GYRO = Learned("gyro_bias_rad_s", "rover1", 4e-5, 0.0027, 0.0, 0.003)  # undetermined


def fake_health(monkeypatch, fields):
    """`fields` gives those of `Health` to replace, from the number of steps so far."""
    health = Localizer.health

    def given(localizer):
        return {"findings": [], "calibration": [], "noise": {}} | fields(localizer._record._steps)

    monkeypatch.setattr(Localizer, "health", lambda one: replace(health(one), **given(one)))
    monkeypatch.setattr(Localizer, "calibration", lambda one: given(one)["calibration"])
