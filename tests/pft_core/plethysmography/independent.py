"""Synthetic body-box sessions that share nothing with the product's simulator.

Gas is compressed by Boyle's law in its exact form, and breaths are skewed, not half-sines.
"""

import numpy as np

AMBIENT_KPA = 96.0
DRY_KPA = AMBIENT_KPA - 6.27


class Session:
    """A subject who is told, step by step, what to do."""

    def __init__(self, frc_l=3.2, sreff=2.0, vt_l=0.7, dead_space_l=0.0, rate_hz=200, seed=0):
        self.frc_l, self.sreff, self.vt_l, self.dead_space_l = frc_l, sreff, vt_l, dead_space_l
        self.rate_hz, self.rng = rate_hz, np.random.default_rng(seed)
        self.above_l, self.parts = 0.0, []

    def _progress(self, seconds):
        count = round(seconds * self.rate_hz)
        return (np.arange(count) + 0.5) / count

    def move(self, to_l, seconds):
        """Breathe to this volume above FRC."""
        progress = self._progress(seconds)
        shape = progress**0.8 * (1 - progress) ** 1.2
        flow = shape / shape.sum() * (self.above_l - to_l) * self.rate_hz
        self.parts.append([flow, self.sreff * flow / DRY_KPA, 0.08 * flow])
        self.above_l = to_l
        return self

    def breathe(self, count, size=1.0, level_sd_l=0.0):
        for _ in range(count):
            depth, pace = 1 + 0.08 * self.rng.uniform(-1, 1, 2)
            self.move(size * depth * self.vt_l, 1.3 * pace)
            self.move(level_sd_l * self.rng.standard_normal(), 1.9 * pace)
        return self

    def pause(self, seconds):
        self.parts.append([0 * self._progress(seconds)] * 3)
        return self

    def shutter(self, above_l=0.0, kpa=1.0, efforts=3.0, hz=1.0, leak=0.0, glottis_open=1.0):
        """`leak` is in L/s for each kPa. The glottis closes after that share of the time."""
        if above_l:
            self.move(above_l, 0.9)
        progress = self._progress(efforts / hz)
        pressure = -kpa * np.sin(2 * np.pi * efforts * progress) * (1.1 - 0.3 * progress)
        gas_l = self.frc_l + self.above_l + self.dead_space_l
        shift = gas_l * pressure / (DRY_KPA + pressure)
        self.parts.append([leak * pressure, shift, pressure * (progress < glottis_open)])
        return self.move(0.0, 1.1) if above_l else self

    def signals(self, drift_l_s=0.002, flow_offset_l_s=0.0, noise=1.0):
        flow, shift, pressure = np.concatenate(self.parts, axis=1)
        time = np.arange(flow.size) / self.rate_hz
        jitter = noise * self.rng.standard_normal((3, flow.size))
        return {
            "time_s": time,
            "flow_l_s": flow + flow_offset_l_s + 0.005 * jitter[0],
            "shift_volume_l": shift + drift_l_s * 60 * np.log1p(time / 60) + 0.0003 * jitter[1],
            "mouth_pressure_kpa": pressure + 0.03 + 0.01 * jitter[2],
        }


def three_shutters(session=None, **manoeuvre):
    session = (session or Session()).breathe(8)
    for _ in range(3):
        session.shutter(**manoeuvre).breathe(4)
    return session
