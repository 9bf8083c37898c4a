"""The layout of a scene: a few landmarks in clear view, and plants wherever the seed puts them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastrange.simulation.terrain import RIDGE_M, Shadow, Terrain, ground_position
from fastrange.simulation.texture import speckle
from fastrange.simulation.things import Barn, Boulder, Broadleaf, Checkerboard, Conifer, Thing, span
from fastrange.simulation.view import Camera, Surfaces

# Kind, distance in m, place across the image (−0.5 to 0.5), width and height in m.
_LANDMARKS: dict[str, tuple[type[Thing], float, float, float, float]] = {
    "front_checkerboard": (Checkerboard, 32.0, -0.17, 3.75, 4.0),
    "rear_checkerboard": (Checkerboard, 55.0, 0.15, 5.0, 5.3),
    "tree": (Broadleaf, 62.0, -0.34, 10.5, 11.5),
    "wall": (Barn, 92.0, 0.28, 17.0, 8.0),
}
# The part of each that is scored: from and to, up its height and then across its width.
_PATCHES = {
    Checkerboard: ((0.3, 0.95), (-0.45, 0.45)),
    Broadleaf: ((0.5, 0.74), (-0.16, 0.16)),
    Barn: ((0.15, 0.55), (-0.45, 0.1)),
}
# Kind, number per radian, distances and heights in m, and width over height.
_Span = tuple[float, float]
_SCATTER: tuple[tuple[type[Thing], float, _Span, _Span, float], ...] = (
    (Conifer, 20, (150, 176), (6, 11), 0.45),
    (Broadleaf, 11, (135, 174), (5, 9), 1.15),
    (Broadleaf, 4, (85, 135), (6, 10), 1.0),
    (Conifer, 4, (65, 130), (7, 12), 0.42),
    (Conifer, 1.2, (42, 60), (7, 10), 0.42),
    (Broadleaf, 9, (30, 120), (1.0, 2.4), 1.7),
    (Boulder, 5, (24, 70), (0.4, 0.9), 2.2),
)
_CLEARANCE_M = 2.0  # beside the track


@dataclass(frozen=True, eq=False)
class Landscape:
    camera: Camera
    terrain: Terrain
    landmarks: dict[str, Thing]
    things: list[Thing]

    @classmethod
    def draw(cls, shape: tuple[int, int], seed: int) -> "Landscape":
        random = np.random.default_rng(seed)
        camera, terrain = Camera(shape), Terrain.draw(random)

        def stand(kind: type[Thing], distance_m: float, place: float, *size_m: float) -> Thing:
            azimuth_rad = place * camera.span_rad
            ground_m = float(terrain.height_m(distance_m, azimuth_rad))
            width_m, height_m = size_m
            key = int(random.integers(2**62))
            return kind(distance_m, azimuth_rad, ground_m, width_m, height_m, key)

        landmarks = {
            name: stand(kind, distance_m * random.uniform(0.93, 1.07), place, *size_m)
            for name, (kind, distance_m, place, *size_m) in _LANDMARKS.items()
        }
        things = list(landmarks.values())
        for kind, per_rad, distances_m, heights_m, breadth in _SCATTER:
            for _ in range(round(per_rad * camera.span_rad)):
                height_m = random.uniform(*heights_m)
                where = random.uniform(*distances_m), random.uniform(-0.5, 0.5)
                thing = stand(kind, *where, breadth * height_m, height_m)
                off_track_m = terrain.track_offset_m(*_foot(thing))
                hides = any(_hides(thing, landmark) for landmark in landmarks.values())
                if abs(off_track_m) > _CLEARANCE_M + thing.width_m / 3 and not hides:
                    things.append(thing)
        return cls(camera, terrain, landmarks, things)

    def surfaces(self, rows: slice, cols: slice) -> Surfaces:
        """What a window of the image sees. A pixel is the same in any window."""
        azimuth_rad = self.camera.azimuth_rad(cols)
        surfaces = Surfaces.of_sky(self.camera.elevation_rad(rows), azimuth_rad.size)
        self.terrain.paint(surfaces, azimuth_rad, list(self._shadows()))
        for thing in self.things:
            thing.paint(surfaces, azimuth_rad)
        # Detail below the size of a pixel, so that no two are alike even on a flat wall.
        row, col = np.ogrid[rows, cols]
        surfaces.warmth_k[...] += 0.15 * speckle(row, col, self.terrain.key + 100)
        surfaces.admixture_share[...] += 0.01 * (1 + speckle(row, col, self.terrain.key + 101))
        return surfaces

    def patches(self) -> dict[str, list[int]]:
        """Row, column, height and width of the rectangles that lie wholly on a landmark."""
        height, width = self.camera.shape
        rays = self.camera.elevation_rad(slice(0, height)), self.camera.azimuth_rad(slice(0, width))
        patches = {}
        for name, thing in self.landmarks.items():
            (low, high), (left, right) = _PATCHES[type(thing)]
            up_m, right_m = thing.plane(*rays)
            rows = span((up_m > low * thing.height_m) & (up_m < high * thing.height_m))
            cols = span((right_m > left * thing.width_m) & (right_m < right * thing.width_m))
            if rows and cols:
                sizes = [rows.stop - rows.start, cols.stop - cols.start]
                patches[name] = [rows.start, cols.start, *sizes]
        return patches

    def _shadows(self) -> Iterator[Shadow]:
        for thing in self.things:
            # Those of boards and of far things are thinner than a pixel.
            if thing.distance_m < 0.75 * RIDGE_M and not isinstance(thing, Checkerboard):
                x, y = _foot(thing)
                yield x + 0.25 * thing.height_m, y + 0.05 * thing.height_m, 0.55 * thing.width_m


def _foot(thing: Thing) -> tuple[float, float]:
    x, y = ground_position(thing.distance_m, thing.azimuth_rad)
    return float(x), float(y)


def _hides(thing: Thing, landmark: Thing) -> bool:
    reach_rad = sum(0.6 * each.width_m / each.distance_m for each in (thing, landmark))
    in_front = thing.distance_m < landmark.distance_m + thing.width_m + landmark.width_m / 2
    return in_front and abs(thing.azimuth_rad - landmark.azimuth_rad) < reach_rad
