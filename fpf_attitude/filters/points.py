"""Equally weighted points, moved and measured by the model's equations: particles, or sigma points."""

from __future__ import annotations

from typing import NamedTuple

from fpf_attitude.filters.belief import ATTITUDE, HEADING, MAX_COMPONENTS, Belief
from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array
from fpf_attitude.maths import lanes, linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec

_PREDICTED = 4
_INNOVATION = _PREDICTED + MAX_COMPONENTS
_POTENTIAL = _INNOVATION + MAX_COMPONENTS
_CONTROL = _POTENTIAL + MAX_COMPONENTS
_RING = _CONTROL + 3
_DEVIATION = _RING + 1


class Cloud(NamedTuple):
    """A column for each point, so that loops over points run in SIMD."""

    quat: Array  # filled in where a gain needs whole attitudes
    predicted: Array  # h − ĥ, a row for each observation
    innovation: Array
    potential: Array  # the kernel gain's Φ
    control: Array  # gain times innovation, about the body's axes
    ring: Array  # each particle's own angle on the ring
    deviation: Array  # from the belief's mean
    scratch: Array


def storage_rows(belief: Belief) -> int:
    return _DEVIATION + len(belief.states) + max(len(belief.states), MAX_COMPONENTS + 1)


@kernel
def cloud_in(belief: Belief, storage: Array) -> Cloud:
    scratch = _DEVIATION + len(belief.states)
    return Cloud(
        storage[:_PREDICTED],
        storage[_PREDICTED:_INNOVATION],
        storage[_INNOVATION:_POTENTIAL],
        storage[_POTENTIAL:_CONTROL],
        storage[_CONTROL:_RING],
        storage[_RING],
        storage[_DEVIATION:scratch],
        storage[scratch:],
    )


@kernel
def propagate(belief: Belief, cloud: Cloud) -> None:
    """Move each point by its own states. Its attitude turns on the group, not in the chart.

    Without a split heading there are no states, and a common turn of the body changes no deviation.
    """
    if not belief.split_heading:
        return
    size, transition, deviation, moved = (
        belief.dimension,
        belief.motion.transition,
        cloud.deviation,
        cloud.scratch,
    )
    linalg.clear(moved)
    linalg.add_product(moved[ATTITUDE:], transition[ATTITUDE:], deviation, size - ATTITUDE, size)
    for row in range(ATTITUDE):
        linalg.add_combination(moved[row], transition[row][ATTITUDE:], deviation[ATTITUDE:], size - ATTITUDE)
    kept = (transition[0, 0], transition[1, 1], transition[2, 2])
    for i in lanes.each(deviation.shape[1]):
        tilt = so3.from_mrp((kept[0] * deviation[0, i], kept[1] * deviation[1, i], 0.0))
        # The heading takes no part in this product, so nothing else can come to depend on it.
        x, y, twist = so3.split(so3.multiply(tilt, so3.from_mrp(vec3.column(moved, i))))
        vec3.set_column(moved, i, (x, y, kept[HEADING] * deviation[HEADING, i] + twist))
    linalg.copy_rows(deviation, moved, size)


@kernel
def see_directions(belief: Belief, cloud: Cloud) -> None:
    """Fill `cloud.predicted` with each attitude's h."""
    for row in range(belief.readings.count):
        predicted, axis = cloud.predicted[row], vec3.axis(row % 3)
        world = vec3.load(belief.readings.world[row])
        for i in lanes.each(len(predicted)):
            predicted[i] = vec3.dot(axis, so3.unrotate(so3.column(cloud.quat, i), world))


@kernel
def stiffness(belief: Belief, cloud: Cloud) -> float:
    """Σ var(h) / R: the rate at which the readings narrow the points."""
    total = 0.0
    for row in range(belief.readings.count):
        total += linalg.inner(cloud.predicted[row], cloud.predicted[row]) / belief.readings.variance[row]
    return total / cloud.predicted.shape[1]


@kernel
def centre(belief: Belief, cloud: Cloud, first: int) -> None:
    """Move the mean of the deviations, from coordinate `first` on, into `correction`."""
    linalg.remove_means(cloud.deviation[first:], belief.correction[first:], belief.dimension - first)


@kernel
def take_covariance(belief: Belief, cloud: Cloud) -> None:
    linalg.gram(belief.covariance, cloud.deviation, 1.0 / cloud.deviation.shape[1], belief.dimension)


@kernel
def turning_part(belief: Belief) -> Vec:
    """The part of `correction` that turns `quat`."""
    x, y, z = vec3.load(belief.correction)
    return (x, y, 0.0 if belief.split_heading else z)


@kernel
def move_mean(belief: Belief, turn: Quat) -> None:
    """Apply `correction`, whose turning part is `turn`."""
    so3.store(belief.quat, so3.normalise(so3.multiply(turn, so3.load(belief.quat))))
    for index in range(HEADING if belief.split_heading else ATTITUDE, belief.dimension):
        belief.states[index] += belief.correction[index]
