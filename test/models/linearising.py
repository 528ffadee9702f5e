"""The `imu` model's coefficients in one cycle, beside finite differences of its own predictions.

A copy of an estimator is nudged in one state or parameter, and coasts over the same readings with no updates.
That gives the derivatives of each cycle's predicted state, J, and of its innovations, by the first nudge. So
the last cycle's transition is J J_before⁻¹, and its observations' coefficients are −d(innovation) J⁻¹.
"""

import copy
import dataclasses
from unittest import mock

import numpy as np
from scipy.spatial.transform import Rotation

from fpf_attitude.filters import step
from fpf_attitude.models.imu import state, strapdown
from fpf_attitude.models.imu.calibration import magnetometer

NUDGE = 1e-6
PARTS = [*state.STATES, *state.PARAMETERS]
NAMES = np.repeat([part.name for part in PARTS], [part.size for part in PARTS])
_LEVEL_FRAME_VECTORS = (state.VELOCITY, state.LASTING_VELOCITY, state.POSITION)


@dataclasses.dataclass
class Block:
    """Rows of derivatives, with a column for each state and then each parameter."""

    coded: np.ndarray
    measured: np.ndarray
    columns: np.ndarray  # those that are unknown to the filter in this cycle


def linearise(estimator, samples):
    """Of an uncompiled estimator that has just run a cycle: a block for each part of the state, by its name,
    and one for each `Source` that observes in the last cycle of `samples`."""
    *_, before, last = _coast(estimator, samples)
    columns = np.r_[np.arange(state.DIMENSION) < last.dimension, np.ones(state.PARAMETER_COUNT, bool)]
    columns[NAMES == "ring"] = last.ring.is_open
    slopes = []
    for column in np.flatnonzero(columns):
        *_, nudged_before, nudged = _coast(estimator, samples, column)
        innovations = _rows(last, "innovation") - _rows(nudged, "innovation")
        slopes.append((_deviation(nudged_before, before), _deviation(nudged, last), innovations))
    earlier, predicted, observed = (np.transpose(each) / NUDGE for each in zip(*slopes, strict=True))

    transition, coefficients = np.zeros((len(NAMES), len(NAMES))), np.zeros((len(observed), len(NAMES)))
    transition[:, columns] = predicted @ np.linalg.inv(earlier[columns])
    coefficients[:, columns] = observed @ np.linalg.inv(predicted[columns])
    motion = _side_by_side(last.motion.transition, last.motion.per_parameter)
    coded = _side_by_side(_rows(last, "per_state"), _rows(last, "per_parameter"))
    blocks = {}
    for part in state.STATES:
        rows = np.flatnonzero(part.name == NAMES)
        if columns[rows].all():
            blocks[part.name] = Block(motion[rows], transition[rows], columns)
    for source in state.Source:
        rows = _rows(last, "source") == source
        if rows.any():
            blocks[source] = Block(coded[rows], coefficients[rows], columns)
    return blocks


def _coast(estimator, samples, column=None):
    """The belief in each cycle, as the filter would get it."""
    estimator, beliefs = copy.deepcopy(estimator), []
    run = estimator._state.run
    if column is not None:
        _nudge(run.belief, column)
        strapdown.resume(run.imu.strapdown, run.belief)

    def no_filter(belief, *_):
        beliefs.append(copy.deepcopy(belief))
        belief.correction[:] = 0
        return True

    # The magnetometer's calibration is learnt in front of the filter, and is no part of its model.
    with (
        mock.patch.object(step, "run", no_filter),
        mock.patch.object(magnetometer, "update", lambda *_: False),
    ):
        estimator.process(samples)
    return beliefs


def _level(belief):
    return Rotation.from_quat(np.roll(belief.quat, -1))


def _nudge(belief, column):
    if column < state.HEADING:
        belief.quat[:] = np.roll(
            (Rotation.from_rotvec(NUDGE * np.eye(3)[column]) * _level(belief)).as_quat(), 1
        )
    elif column < state.DIMENSION:
        belief.states[column] += NUDGE
    else:
        belief.parameters.values[column - state.DIMENSION] += NUDGE


def _deviation(truth, mean):
    """What the two level frames differ by about the vertical belongs to the heading."""
    turn, states = (_level(truth) * _level(mean).inv()).as_rotvec(), truth.states.copy()
    for first in _LEVEL_FRAME_VECTORS:
        states[first : first + 2] = Rotation.from_rotvec((0, 0, -turn[2])).apply(
            [*states[first : first + 2], 0]
        )[:2]
    states -= mean.states
    states[:3] += turn
    parameters = truth.parameters.values - mean.parameters.values
    return np.r_[states[: state.DIMENSION], parameters[: state.PARAMETER_COUNT]]


def _rows(belief, name):
    return getattr(belief.observations, name)[: belief.observations.count]


def _side_by_side(per_state, per_parameter):
    return np.hstack([per_state[:, : state.DIMENSION], per_parameter[:, : state.PARAMETER_COUNT]])
