"""One robot on a known path, with an IMU, for the Localizer's tests."""

import numpy as np
from scipy.spatial.transform import Rotation

from support.localizer_rig import EPOCH, Rig

HALL = {
    "a0": [0, 0, 0.2], "a1": [12, 0, 4], "a2": [12, 10, 0.2],
    "a3": [0, 10, 4], "a4": [6, 0, 2], "a5": [6, 10, 3],
}  # fmt: skip
IMU_COLUMNS = ("ax", "ay", "az", "wx", "wy", "wz")


class Flight(Rig):
    """Robot `a` flies loops of this `size` among anchors; at zero it stands, tilted.

    `spoil(t, samples)` may change a step's IMU samples, (10, 6), or return None to drop them.
    """

    def __init__(self, robot=(), size=1.0, spoil=None, anchors=HALL, others=(), **sections):
        robots = [{"name": "a", "motion": "inertial"} | dict(robot), *others]
        super().__init__(anchors, **{"model": "pose3d", "robots": robots} | sections)
        self.size, self.spoil = size, spoil or (lambda _, samples: samples)
        self.random = np.random.default_rng(0)

    def place(self, t):
        return [6, 5, 1.5] + self.size * np.sin(np.multiply.outer(t, [1, 1.4, 0.7])) * [2, 1, 0.5]

    def angles(self, t):
        return [0.1, -0.05, 2.0] + self.size * np.sin(np.multiply.outer(t, [1.1, 0.8, 0.5])) * 0.2

    def samples(self, t, h=1e-3):
        before, attitude, after = (
            Rotation.from_euler("xyz", self.angles(t + dt)) for dt in (-h, 0, h)
        )
        push = (self.place(t + h) - 2 * self.place(t) + self.place(t - h)) / h**2 + [0, 0, 9.80665]
        exact = np.hstack(
            [attitude.inv().apply(push), (before.inv() * after).as_rotvec() / (2 * h)]
        )
        return exact + self.random.normal(0, [0.05] * 3 + [0.002] * 3, exact.shape)

    @property
    def time(self):
        return self.now - EPOCH

    def send_imu(self):
        times = self.time - np.arange(9, -1, -1) / 100
        if (samples := self.spoil(self.time, self.samples(times))) is not None:
            self.send("imu", stamp=EPOCH + times, **dict(zip(IMU_COLUMNS, samples.T)))
        return samples

    def fly(self, seconds, ranging=True):
        for _ in self.steps(round(10 * seconds)):
            self.send_imu()
            if ranging:
                self.ranges(self.place(self.time) + self.random.normal(0, 0.03, 3))
        return self.localizer.estimates()

    def errors(self):
        """Of the position in metres, and of roll, pitch and yaw in degrees."""
        found = self.localizer.estimates()
        t, angles = found.stamps[0] - EPOCH, np.append(found.tilts[0], found.poses[0, 3])
        turned = np.angle(np.exp(1j * (angles - self.angles(t))), deg=True)
        return np.linalg.norm(found.poses[0, :3] - self.place(t)), np.abs(turned)

    @property
    def findings(self):
        return " | ".join(self.localizer.health().findings)
