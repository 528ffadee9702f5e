"""The kernel gain in plain NumPy, straight from its matrices: an independent answer and a speed to beat."""

import numpy as np

GENERATORS = np.array([-np.cross(axis, np.eye(3)) for axis in np.eye(3)])  # Eₙ v = eₙ × v


def kernel_gain(rotations, h, epsilon=0.0, sweeps=0):
    """K[i, n, k] for particles (N, 3, 3) and observations (N, K). With no sweeps, Φ is solved directly."""
    count = len(rotations)
    flat = rotations.reshape(count, 9)
    distances = 6 - 2 * flat @ flat.T
    epsilon = epsilon or min(distances.mean() / 4, 8 * count ** (-2 / 3))
    kernel = np.exp(-distances / (4 * epsilon))
    root = np.sqrt(kernel.sum(axis=1))
    kernel /= np.outer(root, root)
    markov = kernel / kernel.sum(axis=1, keepdims=True)

    source = epsilon / 2 * (h - h.mean(axis=0))
    if sweeps:
        potential = np.zeros_like(source)
        for _ in range(sweeps):
            potential = markov @ potential + source
            potential -= potential.mean(axis=0)
    else:
        potential = np.linalg.solve(np.eye(count) - markov + markov.mean(axis=0), source)
    smoothed = potential + source
    expected = markov @ smoothed
    gain = np.empty((count, 3, h.shape[1]))
    for axis, generator in enumerate(GENERATORS):
        slopes = markov * ((rotations @ generator).reshape(count, 9) @ flat.T)
        gain[:, axis] = slopes @ smoothed - slopes.sum(axis=1, keepdims=True) * expected
    return gain / (2 * epsilon)
