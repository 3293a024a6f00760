"""Fitting a plant to a log.

The log is cut into short windows of undisturbed driving. In each, the model is simulated from a
free starting speed, so that neither noise nor a bump carries on into the next.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from clonedrive_controller.analysis.speed_log import SpeedLog
from clonedrive_controller.plant import MAX_DELAY_S, Plant
from clonedrive_core.car.vehicle import STANDING_BELOW_MPH, TOP_SPEED_MPH
from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.recording.frames import Floats, Indices
from clonedrive_core.recording.logs.ordering import MAX_FRAME_GAP_S

_WINDOW_S = 2.5  # Long enough to show the drag, and too short for a hill to change much.
_FEWEST_WINDOWS = 3  # Two to fit on, and one to judge by.
_FEWEST_WINDOW_ROWS = 4
_AFTER_BRAKING_S = 0.7  # The brake may still be acting.
_CRASH_ERROR_RATIO = 4.0  # A window that fits this much worse than most holds a crash.
_LEAST_FIT = 0.6  # With less, hills or bumps move the car more than the throttle does.
_MAX_GAIN_UNCERTAINTY = 0.1  # As a share of the gain.
# Gain, pole and delay.
_LOWEST = (0.1, 1e-3, 0)
_HIGHEST = (1000, 10, MAX_DELAY_S)
_STEP_TEST_HINT = "Record a step test: `clonedrive up --step-test steps.csv`"


@dataclass(frozen=True)
class Identification:
    plant: Plant
    fit_percent: float
    """On windows left out of the fit: 100 is perfect, and 0 no better than a constant speed."""
    error_rms_mph: float
    seconds_fitted: float
    seconds_held_out: float
    fitted_mph: Floats
    """The model's speed at each row of the log; NaN where the row was left out."""


class _Windows:
    def __init__(self, log: SpeedLog, windows: list[Indices]) -> None:
        self._log = log
        self.rows = np.concatenate(windows)
        self._window = np.repeat(np.arange(len(windows)), [len(rows) for rows in windows])
        self._time_s = log.time_s[self.rows]
        self.speed_mph = log.speed_mph[self.rows]
        self._age_s = self._time_s - log.time_s[[rows[0] for rows in windows]][self._window]
        self.seconds = float(sum(np.ptp(log.time_s[rows]) for rows in windows))

    def errors_mph(self, plant: Plant) -> Floats:
        response = _unit_response(self._log, plant.pole_per_s)
        return self.unexplained(self.speed_mph - self.forced(plant, response), plant.pole_per_s)

    def forced(self, plant: Plant, response: tuple[Floats, Floats]) -> Floats:
        return plant.gain_mph_per_s * np.interp(self._time_s - plant.delay_s, *response)

    def unexplained(self, values: Floats, pole_per_s: float) -> Floats:
        """What is left once each window has had the starting speed that suits it best."""
        decay = np.exp(-pole_per_s * self._age_s)
        start = np.bincount(self._window, values * decay) / np.bincount(self._window, decay**2)
        return np.asarray(values - start[self._window] * decay)

    def rms_by_window(self, values: Floats) -> Floats:
        return np.sqrt(np.bincount(self._window, values**2) / np.bincount(self._window))


def identify(log: SpeedLog) -> Identification:
    windows = _undisturbed_windows(log)
    # Every third window is held out, but never the one that says most about the delay.
    throttle_before = np.concatenate([[_throttle_before(log)], log.throttle[:-1]])
    jolts = [abs(log.throttle[rows] - throttle_before[rows]).max() for rows in windows]
    held_out = (np.arange(len(windows)) - np.argmax(jolts)) % 3 == 2

    def chosen(mask: np.ndarray) -> _Windows:
        return _Windows(log, [rows for rows, keep in zip(windows, mask, strict=True) if keep])

    everything = _Windows(log, windows)
    rough, _ = _fit(log, chosen(~held_out))
    misfit = everything.rms_by_window(everything.errors_mph(rough))
    smooth = misfit <= max(_CRASH_ERROR_RATIO * np.median(misfit), 0.1)  # The rest hit something.
    if not (smooth & held_out).any() or not (smooth & ~held_out).any():
        raise UserError(f"too little of the log is free of crashes. {_STEP_TEST_HINT}")
    fitted = chosen(smooth & ~held_out)
    judged = chosen(smooth & held_out)
    plant, gain_uncertainty = _fit(log, fitted)

    errors = judged.errors_mph(plant)
    _check_trustworthy(log, chosen(smooth), plant, gain_uncertainty)
    fitted_mph = np.full(len(log.time_s), np.nan)
    for part in (fitted, judged):
        fitted_mph[part.rows] = part.speed_mph - part.errors_mph(plant)
    spread = max(_rms(judged.unexplained(judged.speed_mph, 0.0)), 1e-9)
    fit_percent = 100 * (1 - _rms(errors) / spread)
    return Identification(
        plant,
        fit_percent,
        error_rms_mph=_rms(errors),
        seconds_fitted=fitted.seconds,
        seconds_held_out=judged.seconds,
        fitted_mph=fitted_mph,
    )


def _undisturbed_windows(log: SpeedLog) -> list[Indices]:
    time_s = log.time_s
    speed_mph = log.speed_mph
    has_cap = speed_mph.max() < TOP_SPEED_MPH + 1.5
    braked_at_s = np.maximum.accumulate(np.where(log.throttle < 0, time_s, -np.inf))
    standing = speed_mph < STANDING_BELOW_MPH
    free_at_s = np.maximum.accumulate(np.where(standing & (log.throttle > 0), time_s[0], time_s))
    left_out = {
        "at the speed cap, where throttle has no effect": has_cap
        & (speed_mph > TOP_SPEED_MPH - 0.7),
        "braking": time_s - braked_at_s < _AFTER_BRAKING_S,
        "stuck": time_s - free_at_s > MAX_DELAY_S,
    }
    rows = np.flatnonzero(~np.any(list(left_out.values()), axis=0))
    breaks = (np.diff(rows) > 1) | (np.diff(time_s[rows]) > MAX_FRAME_GAP_S)
    windows = [
        window
        for run in np.split(rows, np.flatnonzero(breaks) + 1)
        if len(run) and (count := round(np.ptp(time_s[run]) / _WINDOW_S))
        for window in np.array_split(run, min(count, len(run)))
        if len(window) >= _FEWEST_WINDOW_ROWS and not standing[window].all()
    ]
    reason, mask = max(left_out.items(), key=lambda item: item[1].mean())
    if len(windows) >= _FEWEST_WINDOWS and mask.mean() < 0.9:
        return windows
    if mask.mean() > 0.3:
        raise UserError(f"the car is {reason}, for {mask.mean():.0%} of the log. {_STEP_TEST_HINT}")
    needed_s = _FEWEST_WINDOWS * _WINDOW_S
    raise UserError(f"too little excitation: under {needed_s:g} s in motion. {_STEP_TEST_HINT}")


def _throttle_before(log: SpeedLog) -> float:
    """A log that starts at rest starts with a step."""
    return 0.0 if log.speed_mph[0] < 2 * STANDING_BELOW_MPH else float(log.throttle[0])


def _unit_response(log: SpeedLog, pole_per_s: float) -> tuple[Floats, Floats]:
    """Times, and the speed at each of a plant with gain 1 and no delay."""
    time_s = np.concatenate([[log.time_s[0] - MAX_DELAY_S], log.time_s])
    throttles = [_throttle_before(log), *log.throttle[:-1].tolist()]
    shares = -np.expm1(-pole_per_s * np.diff(time_s))
    speeds = [0.0]
    for throttle, share in zip(throttles, shares.tolist(), strict=True):
        speeds.append(speeds[-1] + share * (throttle / pole_per_s - speeds[-1]))
    return time_s, np.array(speeds)


def _fit(log: SpeedLog, windows: _Windows) -> tuple[Plant, float]:
    """The plant, and the standard error of its gain as a share of the gain."""
    # The cost has a valley for each plausible delay, so start in the deepest.
    pole_per_s = 0.15
    starts = []
    response = _unit_response(log, pole_per_s)
    target = windows.unexplained(windows.speed_mph, pole_per_s)
    for delay_s in np.arange(0.01, MAX_DELAY_S, 0.05):
        unit = windows.unexplained(windows.forced(Plant(1, 0, delay_s), response), pole_per_s)
        gain = np.clip(unit @ target / max(float(unit @ unit), 1e-12), 0.2, 500)
        starts.append((_rms(target - gain * unit), gain, pole_per_s, delay_s))
    found = least_squares(
        lambda values: windows.errors_mph(Plant(*values)),
        min(starts)[1:],
        bounds=(_LOWEST, _HIGHEST),
        x_scale="jac",
    )
    errors = found.fun
    slopes = found.jac
    plant = Plant(*(round(float(value), 4) for value in found.x))
    by_gain = slopes[:, 0]
    by_pole = slopes[:, 1]
    gain_alone = by_gain - by_pole * (by_gain @ by_pole) / max(float(by_pole @ by_pole), 1e-12)
    noise_mph = max(_rms(errors), 0.01)
    return plant, noise_mph / max(float(np.linalg.norm(gain_alone)), 1e-12) / plant.gain_mph_per_s


def _check_trustworthy(
    log: SpeedLog, windows: _Windows, plant: Plant, gain_uncertainty: float
) -> None:
    errors = windows.errors_mph(plant)
    # Sensor noise is no fault of the model. Unlike a hill, it differs from one row to the next.
    noise = np.mean(np.diff(errors, 2) ** 2) / 6
    motion = np.mean(windows.unexplained(windows.speed_mph, 0.0) ** 2) - noise
    fit = 1 - np.sqrt(max(np.mean(errors**2) - noise, 0) / max(motion, 1e-12))
    throttle_varies = np.ptp(log.throttle[windows.rows]) > 0.05
    if fit < _LEAST_FIT and throttle_varies and motion > noise:
        raise UserError(
            f"throttle explains only {max(fit, 0):.0%} of the changes in speed: hills or collisions"
            f" do the rest. {_STEP_TEST_HINT}, on the flat track"
        )
    if fit < _LEAST_FIT or gain_uncertainty > _MAX_GAIN_UNCERTAINTY:
        raise UserError(f"too little excitation: throttle and speed hardly vary. {_STEP_TEST_HINT}")


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
