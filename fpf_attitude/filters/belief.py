"""What a model and a filter share: the belief, and the motion and observations that await the next cycle."""

from __future__ import annotations

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.jit.structs import Array, Struct, identity_quat, zeros
from fpf_attitude.maths import linalg, so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.settings.estimator import FILTERS

FPF, FPF_KERNEL, FPF_GALERKIN, IEKF, MEKF, UKF = map(
    FILTERS.index, ("fpf", "fpf_kernel", "fpf_galerkin", "iekf", "mekf", "ukf")
)

ATTITUDE = 3  # a deviation is three attitude coordinates, then the ordinary states
HEADING = 2
MAX_STATES = 11
MAX_DIMENSION = ATTITUDE + MAX_STATES
MAX_ROWS = 6  # scalar observations in one cycle
MAX_BASIS = 9
NO_COMPONENT = -1


class Motion(Struct):
    """One prediction, for the attitude R and the ordinary states x with mean x̄:

    R ← turn · R · exp(rotation_per_state (x − x̄)) · rotation
    x ← transition x + state_per_direction (Rᵀ direction) + offset

    Deviations about the world's z then shrink by `heading_scale`, and `noise` widens the belief.
    """

    turn: Array = identity_quat()
    rotation: Array = identity_quat()
    rotation_per_state: Array = zeros(3, MAX_STATES)
    transition: Array = zeros(MAX_STATES, MAX_STATES)
    state_per_direction: Array = zeros(MAX_STATES, 3)
    direction: Array = zeros(3)
    offset: Array = zeros(MAX_STATES)
    heading_scale: float = 1.0
    noise: Array = zeros(MAX_DIMENSION, MAX_DIMENSION)  # its attitude block is about the world's axes


class Observations(Struct):
    """Scalar observations. Each is a component of Rᵀ direction, or linear in the deviation."""

    count: int
    value: Array = zeros(MAX_ROWS)
    variance: Array = zeros(MAX_ROWS)
    component: Array = zeros(MAX_ROWS).astype("int64")  # NO_COMPONENT for a linear row
    direction: Array = zeros(MAX_ROWS, 3)
    coefficients: Array = zeros(MAX_ROWS, MAX_DIMENSION)


class Method(Struct):
    """The settings that choose and shape a filter."""

    filter: int
    random_diffusion: bool
    quaternion_basis: bool
    kernel_epsilon: float
    kernel_sweeps: int
    kernel_warm_start: bool
    fixed_substeps: int


class Workspace(Struct):
    first: Array = zeros(MAX_DIMENSION, MAX_DIMENSION)
    second: Array = zeros(MAX_DIMENSION, MAX_DIMENSION)
    vector: Array = zeros(MAX_DIMENSION)
    correction: Array = zeros(MAX_DIMENSION)
    gain: Array = zeros(MAX_DIMENSION)
    gradients: Array = zeros(3, MAX_BASIS)


class Belief(Struct):
    """A model reads the mean and covariance, and fills `motion` and `observations`."""

    dimension: int
    quat: Array = identity_quat()
    states: Array = zeros(MAX_STATES)
    covariance: Array = zeros(MAX_DIMENSION, MAX_DIMENSION)  # attitude in the filter's own coordinates
    attitude_covariance: Array = zeros(3, 3)  # about the world's axes
    motion: Motion
    observations: Observations
    method: Method
    work: Workspace
    updates: int
    random_state: Array = zeros(2).astype("int64")


@kernel
def widen(belief: Belief, first: int, count: int, variance: float) -> None:
    """Add variance to `count` coordinates of the deviation."""
    for index in range(first, first + count):
        belief.motion.noise[index, index] += variance


@kernel
def widen_along(belief: Belief, first: int, along: Vec, variance: float) -> None:
    """Add variance along one direction of three coordinates."""
    for row in range(3):
        for col in range(3):
            belief.motion.noise[first + row, first + col] += variance * along[row] * along[col]


@kernel
def variance_along(belief: Belief, first: int, along: Vec) -> float:
    """The variance along one direction of three ordinary states."""
    total = 0.0
    for row in range(3):
        for col in range(3):
            total += along[row] * belief.covariance[first + row, first + col] * along[col]
    return total


@kernel
def _add_row(rows: Observations, value: float, variance: float, component: int) -> int:
    row = rows.count
    rows.count += 1
    rows.value[row] = value
    rows.variance[row] = variance
    rows.component[row] = component
    linalg.fill(rows.coefficients[row], 0.0)
    return row


@kernel
def observe_direction(belief: Belief, seen: Vec, world: Vec, variance: float) -> None:
    """The body saw `world` as `seen`."""
    rows = belief.observations
    for component in range(3):
        vec3.store(rows.direction[_add_row(rows, seen[component], variance, component)], world)


@kernel
def observe_heading(belief: Belief, error: float, offset: int, variance: float) -> None:
    """The turn about the world's z from the predicted mean to the truth, plus state `offset`, was `error`."""
    rows = belief.observations
    row = _add_row(rows, error, variance, NO_COMPONENT)
    rows.coefficients[row, HEADING] = rows.coefficients[row, offset] = 1.0


@kernel
def observe_state(belief: Belief, index: int, value: float, variance: float) -> None:
    """Coordinate `index`, an ordinary state, was `value`."""
    rows = belief.observations
    rows.coefficients[_add_row(rows, value, variance, NO_COMPONENT), index] = 1.0


@kernel
def observe_state_along(belief: Belief, first: int, along: Vec, value: float, variance: float) -> None:
    """Three ordinary states, projected on `along`, were `value`."""
    rows = belief.observations
    row = _add_row(rows, value, variance, NO_COMPONENT)
    for index in range(3):
        rows.coefficients[row, first + index] = along[index]


@kernel
def advance_mean(belief: Belief) -> None:
    """Move the mean as the motion says."""
    motion, moved = belief.motion, belief.work.vector
    quat = so3.load(belief.quat)
    seen = so3.unrotate(quat, vec3.load(motion.direction))
    states = belief.dimension - ATTITUDE
    for row in range(states):
        moved[row] = motion.offset[row] + vec3.dot(vec3.load(motion.state_per_direction[row]), seen)
        moved[row] += linalg.inner(motion.transition[row], belief.states)
    for row in range(states):
        belief.states[row] = moved[row]
    turned = so3.multiply(so3.load(motion.turn), so3.multiply(quat, so3.load(motion.rotation)))
    so3.store(belief.quat, so3.normalise(turned))


@kernel
def add_noise(belief: Belief) -> None:
    for row in range(belief.dimension):
        linalg.add_scaled(belief.covariance[row], belief.motion.noise[row], 1.0)


@kernel
def narrowed(deviation: Vec, up: Vec, heading_scale: float) -> Vec:
    return vec3.add(deviation, up, (heading_scale - 1.0) * vec3.dot(deviation, up))


@kernel
def error_axes(belief: Belief) -> Quat:
    """The rotation from the filter's attitude coordinates to the world's."""
    return so3.load(belief.quat) if belief.method.filter >= MEKF else so3.IDENTITY
