"""Places on the WGS 84 ellipsoid. A place is a latitude and a longitude in degrees, and a height in m."""

from __future__ import annotations

import math

from fpf_attitude.jit.compiler import kernel
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec

EQUATOR = 6_378_137.0  # m
ECCENTRICITY_SQUARED = 6.69437999014e-3


@kernel
def _centred(place: Vec) -> Vec:
    """In the earth-centred, earth-fixed frame."""
    latitude, longitude, height = math.radians(place[0]), math.radians(place[1]), place[2]
    normal = EQUATOR / math.sqrt(1.0 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    from_axis = (normal + height) * math.cos(latitude)
    z = (normal * (1.0 - ECCENTRICITY_SQUARED) + height) * math.sin(latitude)
    return from_axis * math.cos(longitude), from_axis * math.sin(longitude), z


@kernel
def _axes(place: Vec) -> Quat:
    """From east, north and up there to that frame."""
    return so3.multiply(
        so3.about_z(math.radians(90.0 + place[1])), so3.exp((math.radians(90.0 - place[0]), 0.0, 0.0))
    )


@kernel
def offset(origin: Vec, place: Vec) -> Vec:
    """The straight line to `place`, along the origin's east, north and up."""
    return so3.unrotate(_axes(origin), vec3.subtract(_centred(place), _centred(origin)))


@kernel
def turn(origin: Vec, place: Vec) -> Quat:
    """From east, north and up at `place` to those at the origin: about 1° for each 100 km."""
    return so3.multiply(so3.inverse(_axes(origin)), _axes(place))
