"""The picture in RViz. It is laid out in ENU about the body, in metres, and then put in its frame."""

from __future__ import annotations

import dataclasses
import itertools
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from fpf_attitude.diagnosis.findings import Finding
from fpf_attitude.filters.ring import UNIFORM_VARIANCE
from fpf_attitude.maths import so3, vec3
from fpf_attitude.maths.so3 import Quat
from fpf_attitude.maths.vec3 import Vec
from fpf_attitude.ros.messages import set_xyz, set_xyzw

Colour = tuple[float, float, float, float]

_WHITE, _GREY, _DARK = (1.0, 1.0, 1.0, 1.0), (0.65, 0.68, 0.72, 1.0), (0.3, 0.33, 0.38, 1.0)
_YELLOW, _GREEN, _RED = (1.0, 0.85, 0.1, 1.0), (0.3, 1.0, 0.45, 1.0), (1.0, 0.3, 0.25, 1.0)
_ORANGE, _BLUE, _VIOLET = (1.0, 0.5, 0.1, 1.0), (0.35, 0.75, 1.0, 1.0), (0.62, 0.55, 1.0, 1.0)
_OLIVE = (0.75, 0.72, 0.35, 1.0)
_LETTER = 0.085  # high
_LINE = 85  # letters

# The body is a paper aeroplane with a fin, so that it has a front and a top from every side.
_NOSE, _TAIL, _KEEL, _FIN = (0.6, 0.0, 0.0), (-0.25, 0.0, 0.03), (-0.3, 0.0, -0.06), (-0.4, 0.0, 0.24)
_LEFT, _RIGHT, _ROOT = (-0.38, 0.32, 0.0), (-0.38, -0.32, 0.0), (0.0, 0.0, 0.02)
_FACES = (
    ((_NOSE, _LEFT, _TAIL), _WHITE),
    ((_NOSE, _TAIL, _RIGHT), (0.8, 0.82, 0.86, 1.0)),
    ((_NOSE, _KEEL, _LEFT), _DARK),
    ((_NOSE, _RIGHT, _KEEL), (0.4, 0.43, 0.48, 1.0)),
    ((_LEFT, _KEEL, _TAIL), _GREY),
    ((_RIGHT, _TAIL, _KEEL), _GREY),
    ((_ROOT, _TAIL, _FIN), _ORANGE),
)
_OUTLINE = (_NOSE, _LEFT, _TAIL, _FIN, _ROOT, _TAIL, _RIGHT, _NOSE, (1.0, 0.0, 0.0))


@dataclasses.dataclass(frozen=True)
class View:
    """What there is to show. Attitudes and vectors are in ENU."""

    name: str
    quat: Quat
    published_xyzw: Sequence[float]  # as on imu/data, for the angles in the text
    covariance: np.ndarray
    cloud: Quat  # four arrays
    truth: Quat | None
    has_north: bool
    zero_yaw: Vec
    heading_source: str
    gravity: Vec  # NaN if there is no reading
    field: Vec
    trusts_field: bool
    faults: Sequence[Finding]
    track: list[Point]  # in the fixed frame


@dataclasses.dataclass(frozen=True)
class Anchor:
    """Where the picture goes."""

    header: Header  # of the fixed frame
    to_fixed: Quat = so3.IDENTITY  # from ENU
    # A picture that travels is locked to the vehicle's frame, or at 10 Hz it would lag the view that follows.
    vehicle_frame: str = ""
    vehicle_quat: Quat = so3.IDENTITY
    vehicle_place: Vec = vec3.ZERO


class Scene:
    """It keeps its markers, as making them anew would hold up the IMU's messages."""

    def __init__(self) -> None:
        self._markers: dict[str, Marker] = {}

    def draw(self, anchor: Anchor, view: View) -> list[Marker]:
        self._begin(anchor)
        self._draw_body(view)
        self._draw_compass(view)
        self._draw_truth(view)
        self._draw_arrow("gravity", view.gravity, "measured gravity + motion", _WHITE, 0.95)
        if view.trusts_field:
            self._draw_arrow("field", view.field, "magnetic field", _BLUE, 0.7)
        else:
            self._draw_arrow("field", view.field, "magnetic field (not in use)", _ORANGE, 0.7)
        self._draw_track(view.track)
        self._write_state(view)
        self._write_faults(view.faults)
        return list(self._markers.values())

    def draw_faults(self, anchor: Anchor, faults: Sequence[Finding]) -> list[Marker]:
        """For when there is no estimate to draw."""
        self._begin(anchor)
        self._write_faults(faults)
        return list(self._markers.values())

    def _begin(self, anchor: Anchor) -> None:
        self._anchor, self._legend_lines = anchor, 0
        self._header = Header(
            frame_id=anchor.vehicle_frame or anchor.header.frame_id, stamp=anchor.header.stamp
        )
        self._to_frame = so3.multiply(so3.inverse(anchor.vehicle_quat), anchor.to_fixed)
        for marker in self._markers.values():
            marker.header, marker.action = self._header, Marker.DELETE  # unless it is drawn again

    def _draw_body(self, view: View) -> None:
        body = self._shape("body", Marker.TRIANGLE_LIST, 1.0, _WHITE, view.quat)
        if not body.points:
            body.points = _points(corner for corners, _ in _FACES for corner in corners)
            body.colors = [_rgba(colour) for corners, colour in _FACES for _ in corners]
        pointer = self._shape("front", Marker.LINE_LIST, 0.008, _WHITE, view.quat)
        pointer.points = _points([_NOSE, vec3.axis(0)])
        self._text(
            "front label",
            "front",
            vec3.add(so3.rotate(view.quat, (0.7, 0.0, 0.0)), vec3.UP, 0.12),
            _WHITE,
            _LETTER,
        )
        self._explain("body label", "paper plane: the estimated attitude", _WHITE)
        if len(fronts := np.transpose(so3.rotate(view.cloud, vec3.axis(0)))):
            self._shape("particles", Marker.SPHERE_LIST, 0.03, _YELLOW).points = _points(fronts)
            self._explain("particles label", "yellow dots: where each particle puts the front", _YELLOW)

    def _draw_truth(self, view: View) -> None:
        if not view.truth:
            return
        truth, error = view.truth, so3.multiply(view.quat, so3.inverse(view.truth))
        if not view.has_north:  # then the yaw counts from the start, and only the tilt can be compared
            truth = so3.multiply(so3.about_z(so3.twist(error)), truth)
        away = math.degrees(vec3.norm(so3.log(so3.multiply(view.quat, so3.inverse(truth)))))
        self._shape("truth", Marker.LINE_STRIP, 0.012, _GREEN, truth).points = _points(_OUTLINE)
        if away > 20.0:  # nearer, the two labels would overprint
            self._text("true front", "true front", so3.rotate(truth, (1.15, 0.0, 0.0)), _GREEN, _LETTER)
        what = "the truth" if view.has_north else "the true tilt"
        self._explain("truth label", f"green outline: {what}, {away:.1f} deg away", _GREEN)

    def _draw_compass(self, view: View) -> None:
        rose = self._shape("compass", Marker.LINE_LIST, 0.008, _GREY)
        if not rose.points:
            rim = (_level(math.radians(5 * (step + end))) for step in range(72) for end in (0, 1))
            ticks = (
                _level(math.radians(angle), radius) for angle in range(0, 360, 30) for radius in (1.0, 1.08)
            )
            rose.points = _points([*rim, *ticks])
        for quarter, letter in enumerate("ENWS" * view.has_north):
            colour, height = (_RED, 0.2) if letter == "N" else (_GREY, 0.13)
            self._text(f"compass {letter}", letter, _level(quarter * math.pi / 2, 1.22), colour, height)
        self._text("zero yaw", "yaw 0", vec3.scale(view.zero_yaw, 1.45), _GREY, 0.8 * _LETTER)
        reach = min(2.0 * math.sqrt(view.covariance[2, 2]), math.pi)
        edge = [
            _level(angle) for angle in so3.yaw(view.quat) + np.linspace(-reach, reach, 2 + int(6 * reach))
        ]
        corners = (corner for pair in itertools.pairwise(edge) for corner in (vec3.ZERO, *pair))
        self._shape("heading", Marker.TRIANGLE_LIST, 1.0, (*_OLIVE[:3], 0.55)).points = _points(corners)
        self._explain(
            "heading label", f"olive sector: the heading, to 2 sigma, from {view.heading_source}", _OLIVE
        )

    def _draw_arrow(self, name: str, reading: Vec, label: str, colour: Colour, length: float) -> None:
        if not 0.0 < vec3.norm(reading) < math.inf:
            return
        tip, arrow = vec3.scale(vec3.unit(reading), length), self._shape(name, Marker.ARROW, 0.015, colour)
        arrow.scale.y, arrow.scale.z, arrow.points = 0.05, 0.09, _points([vec3.ZERO, tip])
        self._text(f"{name} label", label, vec3.add(tip, vec3.unit(tip), _LETTER), colour, _LETTER)

    def _draw_track(self, track: list[Point]) -> None:
        """Over a grid of 1 m that stays with the ground, or a view that follows would show no motion."""
        if not track:
            return
        x, y, z = place = self._anchor.vehicle_place
        line = self._shape("track", Marker.LINE_STRIP, 0.02, _VIOLET)
        line.points = [*track, *_points([place])]
        grid = self._shape("ground", Marker.LINE_LIST, 0.005, _DARK)
        if not grid.points:
            ends = [(across, along) for across in range(-6, 7) for along in (-6, 6)]
            grid.points = _points([*((a, b, 0) for a, b in ends), *((b, a, 0) for a, b in ends)])
        set_xyz(grid.pose.position, (float(round(x)), float(round(y)), z))
        for marker in (line, grid):
            marker.header, marker.frame_locked = self._anchor.header, False
            _turn(marker, so3.IDENTITY)
        self._explain("track label", "violet line: the way travelled, on a grid of 1 m", _VIOLET)

    def _write_state(self, view: View) -> None:
        x, y, z, w = view.published_xyzw
        roll, pitch, yaw = (round(math.degrees(angle)) for angle in so3.roll_pitch_yaw((w, x, y, z)))
        east, north, up = np.degrees(np.sqrt(np.diag(view.covariance)))
        is_unknown = view.covariance[2, 2] >= UNIFORM_VARIANCE
        angles = f"{view.name}:  roll {roll},  pitch {pitch},  yaw {yaw} deg" + " (a guess)" * int(is_unknown)
        spread = f"sigma:  tilt {math.hypot(east, north):.1f} deg,  heading "
        spread += "unknown" if is_unknown else f"{up:.1f} deg"
        self._caption("state", f"{angles}     {spread}", 1.45, _WHITE)

    def _write_faults(self, faults: Sequence[Finding]) -> None:
        if not faults:
            return
        lines = textwrap.wrap(faults[0].message, _LINE, max_lines=3, placeholder=" ...")
        others = f" (+{len(faults) - 1} more on /diagnostics)" * (len(faults) > 1)
        colour = _RED if faults[0].level == "error" else _ORANGE
        self._caption("finding", "\n".join(lines) + others, 1.37 - 0.05 * len(lines), colour)

    def _explain(self, name: str, text: str, colour: Colour) -> None:
        self._caption(name, text, -1.35 - 0.14 * self._legend_lines, colour)
        self._legend_lines += 1

    def _caption(self, name: str, text: str, height: float, colour: Colour) -> None:
        """Above or below the scene as RViz shows it, which takes the fixed frame's z for up."""
        self._text(name, text, so3.unrotate(self._anchor.to_fixed, (0.0, 0.0, height)), colour, _LETTER)

    def _text(self, name: str, text: str, at: Vec, colour: Colour, height: float) -> None:
        marker = self._shape(name, Marker.TEXT_VIEW_FACING, height, colour)
        set_xyz(marker.pose.position, [*map(float, so3.rotate(self._to_frame, at))])
        marker.scale.x = 0.6 * height  # of a space, which is otherwise a metre wide
        # RViz's font ends with ASCII.
        marker.text = unicodedata.normalize("NFKD", text).encode("ascii", "replace").decode()

    def _shape(self, name: str, kind: int, size: float, colour: Colour, quat: Quat = so3.IDENTITY) -> Marker:
        if name not in self._markers:
            self._markers[name] = Marker(header=self._header, ns=name, type=kind)
        marker = self._markers[name]
        marker.action, marker.color = Marker.ADD, _rgba(colour)
        marker.frame_locked = bool(self._anchor.vehicle_frame)
        set_xyz(marker.scale, (size, size, size))
        _turn(marker, so3.multiply(self._to_frame, quat))
        return marker


def _turn(marker: Marker, quat: Quat) -> None:
    w, x, y, z = map(float, quat)
    set_xyzw(marker.pose.orientation, (x, y, z, w))


def _level(azimuth: float, radius: float = 1.0) -> Vec:
    return radius * math.cos(azimuth), radius * math.sin(azimuth), 0.0


def _points(places: Iterable[Iterable[float]]) -> list[Point]:
    return [Point(x=float(x), y=float(y), z=float(z)) for x, y, z in places]


def _rgba(colour: Colour) -> ColorRGBA:
    return ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=colour[3])
