"""The six filters on a problem of the caller's own: an attitude, its rate, and any observation of it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpf_attitude.errors import InputError
from fpf_attitude.filters import particles, points, prior, shown, step, substeps
from fpf_attitude.filters.belief import ATTITUDE, MAX_COMPONENTS, add_noise
from fpf_attitude.jit import structs
from fpf_attitude.maths import so3, vec3
from fpf_attitude.settings.estimator import Settings
from fpf_attitude.stream import entry
from fpf_attitude.stream.state import ModelBelief

_LARGEST = 1e50  # so that squares and their ratios stay finite
_LONGEST_STRIDE = 0.25  # rad²
_PLAUSIBLE, _SHORTEST = 5.0, 0.01  # standard deviations, and a length that no noise leaves of a unit vector


class AttitudeFilter:
    """A belief about a rotation from the body to the world. A call that raises leaves it as it was."""

    def __init__(
        self,
        filter: str = "fpf",
        particles: int = 200,
        seed: int = 0,
        initial_orientation_wxyz: ArrayLike = (1.0, 0.0, 0.0, 0.0),
        initial_stddev: float = 0.5,
    ) -> None:
        """`initial_stddev` is in rad about each axis. From π up, it means any attitude."""
        self._settings = Settings(filter, "ideal", particles, seed)
        start = _numbers("initial_orientation_wxyz", initial_orientation_wxyz, (4,))
        stddev = _positive("initial_stddev", _numbers("initial_stddev", initial_stddev, ())).item()
        self._start(_unit("initial_orientation_wxyz", start), min(stddev, math.pi))
        self._advance()

    def _start(self, quat: np.ndarray, stddev: float) -> None:
        self._allocate()
        self._belief.dimension, self._belief.quat = ATTITUDE, quat
        stddevs = np.full(ATTITUDE, stddev)
        self._storage, self._markov = step.start(self._belief, self._settings, stddevs, is_stream=False)
        if self._belief.method.has_particles:
            particles.take_mean(self._belief, self._cloud())

    def _allocate(self) -> None:
        self._beliefs = structs.allocate(ModelBelief, as_record=True)
        self._belief: Any = self._beliefs[0]

    def __getstate__(self) -> tuple[Any, ...]:
        return self._settings, np.asarray(self._beliefs).tobytes(), self._storage.copy(), self._markov.shape

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._settings, belief, self._storage, shape = state
        self._allocate()
        np.asarray(self._beliefs).view(np.uint8)[:] = np.frombuffer(belief, np.uint8)
        self._markov = structs.aligned_zeros(*shape)

    def predict(self, rate: ArrayLike, dt: float, noise_density: float) -> None:
        """Turn for `dt` seconds at `rate`, in rad/s about the body's axes. Its noise is in rad/s/√Hz."""
        rate, dt = _numbers("rate", rate, (3,)), _numbers("dt", dt, ()).item()
        noise_density = _numbers("noise_density", noise_density, ()).item()
        if dt < 0.0 or noise_density < 0.0:
            raise InputError(f"dt and noise_density must not be negative; got {dt:g} and {noise_density:g}")
        turn = so3.exp(vec3.load(rate * dt))
        self._belief.quat = so3.normalise(so3.multiply(so3.load(self._belief.quat), turn))
        # A random walk forgets the attitude, and one wide draw about the mean would not.
        variance = min(noise_density**2 * dt, math.pi**2)
        parts = max(math.ceil(variance / _LONGEST_STRIDE), 1)
        for _ in range(parts):
            add_noise(self._belief, 0, ATTITUDE, variance / parts)
            self._advance()

    def update_direction(self, seen: ArrayLike, reference: ArrayLike, stddev: ArrayLike) -> None:
        """What points along `reference` in the world was `seen` so in the body's axes.

        `seen` is a unit vector plus noise of `stddev` on each component, which when small is an angle in rad.
        One whose length that noise cannot explain, such as a field in tesla, is first scaled to 1.
        """
        world = vec3.load(_unit("reference", _numbers("reference", reference, (3,))))
        seen, stddev = _numbers("seen", seen, (3,)), _positive("stddev", stddev)
        length = math.hypot(*seen)
        if length < _SHORTEST or abs(length - 1.0) > _PLAUSIBLE * stddev.max():
            seen = _unit("seen", seen)
        self.update(lambda quats: np.transpose(so3.unrotate(so3.of_rows(quats.T), world)), seen, stddev)

    def update(self, h: Callable[[np.ndarray], ArrayLike], measured: ArrayLike, stddev: ArrayLike) -> None:
        """`h` takes (n, 4) quaternions to (n, m) predictions of `measured`, whose noise is Gaussian.

        `stddev` is one number, or m of them. `h` is called once or more, at attitudes of the filter's choice.
        """
        measured, stddev = np.ravel(_numbers("measured", measured)), _positive("stddev", stddev)
        if stddev.shape not in ((), (1,), measured.shape):
            raise InputError(
                f"stddev must be one number or {len(measured)}, as measured is; got {stddev.shape}"
            )
        before = self.__getstate__()
        try:
            # The noises are independent, so the components can be taken in a few at a time.
            for first in range(0, len(measured), MAX_COMPONENTS):
                self._flow(
                    h, measured, np.broadcast_to(stddev, measured.shape), slice(first, first + MAX_COMPONENTS)
                )
        except BaseException:
            self.__setstate__(before)
            raise

    def _flow(self, h: Callable[..., Any], measured: np.ndarray, stddev: np.ndarray, part: slice) -> None:
        readings, cloud, count = self._belief.readings, self._cloud(), len(measured[part])
        readings.count = count
        readings.value[:count], readings.variance[:count] = measured[part], stddev[part] ** 2
        remaining, taken, shape = 1.0, 0, (cloud.quat.shape[1], len(measured))
        while remaining >= substeps.DONE:
            predicted = _numbers("what h returns", h(cloud.quat.T.copy()))
            if predicted.shape != shape and not (predicted.shape == shape[:1] and shape[1] == 1):
                raise InputError(
                    f"h must return {shape}: a row for each quaternion, and a column for each measured "
                    f"number; got {predicted.shape}"
                )
            cloud.predicted[:count] = predicted.reshape(shape).T[part]
            remaining, taken = self._advance(remaining, taken), taken + 1
        readings.count = 0

    def _advance(self, remaining: float = 0.0, taken: int = 0) -> float:
        code, began = entry.current(), time.thread_time()
        remaining = code.advance(self._beliefs, self._storage, self._markov, remaining, taken)
        if code.is_provisional:
            entry.count_uncompiled(time.thread_time() - began)
        return remaining

    def _cloud(self) -> points.Cloud:
        return points.cloud_in(self._belief, self._storage)

    @property
    def quat_wxyz(self) -> np.ndarray:
        """The mean. With several peaks it is no summary, and may lie between them."""
        return np.array(self._belief.quat)

    @property
    def covariance(self) -> np.ndarray:
        """Of the rotation vector from the mean to the truth, about the world's axes, in rad²."""
        return np.array(self._belief.covariance[:ATTITUDE, :ATTITUDE])

    @property
    def particles_wxyz(self) -> np.ndarray:
        """The cloud, (N, 4). A Kalman filter gives a sample of its Gaussian, and takes a cloud's moments."""
        if self._belief.method.has_particles:
            return self._cloud().quat.T.copy()
        normals = np.random.default_rng(self._settings.seed).standard_normal(
            (ATTITUDE, self._settings.particles)
        )
        variances, axes = np.linalg.eigh(self.covariance)
        errors = (axes * np.sqrt(np.abs(variances))) @ prior.whitened(normals)
        return shown.around(so3.load(self._belief.quat), errors)

    @particles_wxyz.setter
    def particles_wxyz(self, quats: ArrayLike) -> None:
        quats = _numbers("particles_wxyz", quats)
        if quats.ndim != 2 or quats.shape[1] != 4:
            raise InputError(f"particles_wxyz must have the shape (N, 4), not {quats.shape}")
        quats = _unit("a row of particles_wxyz", quats)
        self._settings = Settings(self._settings.filter, "ideal", len(quats), self._settings.seed)
        random_state = self._belief.random_state.copy()
        self._start(self.quat_wxyz, 1.0)
        self._belief.random_state = random_state
        is_cloud = self._belief.method.has_particles
        storage = self._storage if is_cloud else np.zeros((len(self._storage), len(quats)))
        cloud = points.cloud_in(self._belief, storage)
        cloud.quat[:] = quats.T
        particles.take_mean(self._belief, cloud)
        points.take_covariance(self._belief, cloud)
        if not is_cloud:
            self._advance()


def _numbers(name: str, value: Any, shape: tuple[int, ...] | None = None) -> np.ndarray:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers; got {value!r}") from error
    if shape is not None and numbers.shape != shape:
        raise InputError(f"{name} must be {f'{shape[0]} numbers' if shape else 'one number'}; got {value!r}")
    if not (np.abs(numbers) < _LARGEST).all():
        raise InputError(
            f"{name} must be finite, and under {_LARGEST:g}; got {numbers[~(np.abs(numbers) < _LARGEST)][0]}"
        )
    return numbers


def _positive(name: str, value: Any) -> np.ndarray:
    numbers = _numbers(name, value)
    if not (numbers.size and (numbers > 1.0 / _LARGEST).all()):
        raise InputError(f"{name} must be above 0; got {value!r}")
    return numbers


def _unit(name: str, vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not lengths.all():
        raise InputError(f"{name} must not be all zeros")
    return vectors / lengths
