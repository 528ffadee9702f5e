"""What a model and a filter share: the belief, and the motion and observations that await the next cycle.

A deviation z is the truth less the mean. Its first three coordinates are the attitude's, about the world's
axes, and the ordinary states follow. Constants p, such as a sensor's calibration, are kept beside it:

    motion        z ← transition z + per_parameter δp + process noise
    observation   innovation = per_state z + per_parameter δp + noise

An innovation is a reading less its prediction. The model predicts the mean itself, and fills in these
coefficients. The filter then predicts the covariance, and updates both.
"""

from __future__ import annotations

import typing
from typing import Any, TypeVar

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import linalg, vec3
from fpf_attitude.maths.vec3 import Vec

TILT, HEADING, ATTITUDE = 0, 2, 3
RING = 0  # the first two parameters are the cosine and sine of the ring's angle
MAX_COMPONENTS = 6  # of the readings in one update
MAX_BASIS = 9
FORGOTTEN = 1e-3  # not zero: the particles' deviations would vanish, and could not be spread again

# What an observation may move. The `Guard` holds the directions that only a view of the heading can observe.
MOVES_ALL = 0
MOVES_UNGUARDED = 1  # for a source that is blind to the heading
MOVES_GUARDED = 2  # for one that must not disturb the tilt

S = TypeVar("S", bound=Struct)


def _room(*shape: str | int) -> Array:
    """An array whose named lengths `sized` fills in."""
    return typing.cast(Array, shape)


def sized(kind: type[S], **lengths: int) -> type[S]:
    """`kind` with room for so many `states`, `parameters` and `rows`."""
    lengths = {name: -(-length // 4) * 4 for name, length in lengths.items()}  # whole SIMD registers
    lengths["work"] = max(lengths["states"], MAX_BASIS)
    members: dict[str, Any] = {"__annotations__": {}, "__module__": kind.__module__}
    for name, field in typing.get_type_hints(kind).items():
        shape = getattr(kind, name, None)
        if isinstance(shape, tuple):
            members[name] = zeros(
                *(lengths[length] if isinstance(length, str) else length for length in shape)
            )
        elif issubclass(field, Struct):
            members["__annotations__"][name] = sized(field, **lengths)
    return type(kind.__name__, (kind,), members)


class Motion(Struct):
    transition: Array = _room("states", "states")
    per_parameter: Array = _room("states", "parameters")
    noise: Array = _room("states", "states")
    parameters_drift: bool  # in this cycle
    drift: Array = _room("parameters")  # by these variances


class Readings(Struct):
    """Observations of the attitude that need not be linear. Those of a cycle are components of Rᵀ world."""

    count: int
    value: Array = zeros(MAX_COMPONENTS)
    variance: Array = zeros(MAX_COMPONENTS)
    world: Array = zeros(MAX_COMPONENTS, 3)  # row k is seen along the body's axis k mod 3
    residual: Array = zeros(MAX_COMPONENTS)  # filled in by the filter: y − ĥ


class Observations(Struct):
    """Scalar observations that are linear in the deviation, a row for each."""

    count: int
    innovation: Array = _room("rows")
    variance: Array = _room("rows")
    gate: Array = _room("rows")  # an outlier counts as this many standard deviations
    moves: Array = _room("rows")
    source: Array = _room("rows")  # the model's own label
    per_state: Array = _room("rows", "states")
    per_parameter: Array = _room("rows", "parameters")
    ratio: Array = _room("rows")  # filled in by the filter: the innovation over its standard deviation


class Guard(Struct):
    """Directions that only some observations may move: the heading, and one each of states and parameters."""

    strength: float  # 0 lets MOVES_UNGUARDED move them too
    state: Array = _room("states")  # unit vectors
    parameter: Array = _room("parameters")
    offset: int  # a state that is seen only added to the heading, as the field's offset is


class Shrinkage(Struct):
    """A prior that holds three parameters near `values`, until the evidence shows that they differ."""

    first: int
    values: Array = zeros(3)
    variance: float
    share: float  # how probable that is


class Parameters(Struct):
    values: Array = _room("parameters")
    covariance: Array = _room("parameters", "parameters")
    sensitivity: Array = _room("states", "parameters")  # how the state's mean depends on them
    per_ring: Array = _room(2, "parameters")  # how their mean depends on the ring's cosine and sine
    inflation: float = 1.0  # an innovation counts for them as if its variance were this many times larger
    step: Array = _room("parameters")  # their best estimate, less the values applied
    shrinkage: Shrinkage
    offered: Array = _room("parameters")  # adds up by how much observations would narrow each variance
    least_offer: Array = _room("parameters")  # a parameter is held fixed while its `offered` is below this


class Ring(Struct):
    """An angle that may lie anywhere on the circle. While it is open, the rest is conditional on it."""

    is_open: bool
    closes: bool  # it is narrow enough to end
    fresh: bool  # the filter has yet to spread it round the circle
    closing_variance: float  # within this the angle acts linearly
    held_open: bool  # however narrow it is, the model does not yet believe it
    angle: float
    variance: float
    moments: Array = zeros(2, 2)  # the covariance of u = (cos, sin)
    # Evidence not yet taken in. Its log-likelihood is information_vector · u − uᵀ information u / 2.
    information_vector: Array = zeros(2)
    information: Array = zeros(2, 2)


class Method(Struct):
    """The settings that choose and shape a filter."""

    filter: int
    has_particles: bool
    random_diffusion: bool
    quaternion_basis: bool
    kernel_epsilon: float
    kernel_sweeps: int
    kernel_warm_start: bool
    fixed_substeps: int


class Workspace(Struct):
    first: Array = _room("work", "work")
    second: Array = _room("work", "work")
    vector: Array = _room("work")
    gain: Array = _room("states")
    withheld: Array = _room("states")
    regressor: Array = _room("parameters")
    parameter_gain: Array = _room("parameters")
    parameters_withheld: Array = _room("parameters")
    sensitivity: Array = _room("states", "parameters")
    transposed: Array = _room("parameters", "states")
    factor: Array = _room("parameters", "parameters")
    gradients: Array = zeros(3, MAX_BASIS)


class Belief(Struct):
    """With `split_heading` an attitude is Rz(heading) · tilt · quat, and the heading is an ordinary state.

    Otherwise it is exp(deviation) · quat.
    """

    dimension: int
    split_heading: bool
    quat: Array = identity_quat()
    states: Array = _room("states")  # the mean, indexed like the deviation
    covariance: Array = _room("states", "states")  # for known parameters
    process_noise: Array = _room("states", "states")  # of the latest prediction, for the smoother
    has_deferred: bool
    deferred: Array = _room("states", "states")  # a part of `covariance` that the next prediction takes in
    attitude_covariance: Array = zeros(3, 3)  # with the parameters' uncertainty
    correction: Array = _room("states")  # how the latest observations moved the mean
    motion: Motion
    readings: Readings
    observations: Observations
    guard: Guard
    parameters: Parameters
    ring: Ring
    method: Method
    work: Workspace
    updates: int
    random_state: Array = zeros(2).astype("int64")


@kernel
def add_noise(belief: Belief, first: int, count: int, variance: float) -> None:
    """Add process noise to `count` coordinates of the deviation."""
    for index in range(first, first + count):
        belief.motion.noise[index, index] += variance


@kernel
def add_noise_along(belief: Belief, first: int, along: Vec, variance: float) -> None:
    """Add process noise along one direction of three coordinates."""
    for row in range(3):
        for col in range(3):
            belief.motion.noise[first + row, first + col] += variance * along[row] * along[col]


@kernel
def forget(belief: Belief, first: int, count: int, variance: float) -> None:
    """Have the next prediction make `count` coordinates independent of all else, with this variance."""
    motion = belief.motion
    for index in range(first, first + count):
        linalg.fill(motion.transition[index], 0.0)
        linalg.fill(motion.per_parameter[index], 0.0)
        for other in range(belief.dimension):
            motion.noise[index, other] = motion.noise[other, index] = 0.0
        shrink = variance / (abs(belief.covariance[index, index]) + variance)
        motion.transition[index, index] = FORGOTTEN * shrink**0.5
        motion.noise[index, index] = variance


@kernel
def variance_along(belief: Belief, first: int, along: Vec) -> float:
    """The variance along one direction of three coordinates."""
    total = 0.0
    for row in range(3):
        for col in range(3):
            total += along[row] * belief.covariance[first + row, first + col] * along[col]
    return abs(total)


@kernel
def add_direction(belief: Belief, seen: Vec, world: Vec, variance: float) -> None:
    """The body saw `world` as `seen`."""
    readings = belief.readings
    for component in range(3):
        readings.value[readings.count] = seen[component]
        readings.variance[readings.count] = variance
        vec3.store(readings.world[readings.count], world)
        readings.count += 1


@kernel
def add_observation(
    belief: Belief, source: int, innovation: float, variance: float, gate: float, moves: int
) -> int:
    """Returns its row. The caller fills in its coefficients: the derivatives of prediction less reading."""
    rows = belief.observations
    row = rows.count
    rows.count += 1
    rows.innovation[row], rows.variance[row], rows.gate[row] = innovation, variance, gate
    rows.moves[row], rows.source[row] = moves, source
    linalg.fill(rows.per_state[row], 0.0)
    linalg.fill(rows.per_parameter[row], 0.0)
    return row


@kernel
def apply_noise(belief: Belief) -> None:
    """P ← P + Q, which ends the prediction."""
    linalg.add_rows(belief.covariance, belief.motion.noise, belief.dimension)
    linalg.clear(belief.motion.noise)
