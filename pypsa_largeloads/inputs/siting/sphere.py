"""Great-circle distances and centres. Points are rows of longitude and latitude in degrees."""

import numpy as np
import shapely
from scipy.spatial import KDTree

EARTH_RADIUS_KM = 6371.0088


def _vectors(points: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(np.asarray(points, dtype=float)).reshape(-1, 2).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def nearest(points: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the position of the nearest target and the distance to it in km.

    Of several targets at one spot, the first is taken.
    """
    spots, first = np.unique(np.asarray(targets, dtype=float), axis=0, return_index=True)
    # The shortest chord through the sphere belongs to the shortest arc over it.
    chord, position = KDTree(_vectors(spots)).query(_vectors(points))
    return first[position], 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def mean_point(points: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, float]:
    """The weighted centre of some points, also where they straddle the date line."""
    x, y, z = np.average(_vectors(points), axis=0, weights=weights)
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def centroid(shape: shapely.Geometry) -> tuple[float, float]:
    """The centre of a region's area, over all its parts."""
    parts = shapely.get_parts(shape)
    parts = parts[shapely.area(parts) > 0]
    centres = shapely.get_coordinates(shapely.centroid(parts))
    return mean_point(centres, shapely.area(parts) * np.cos(np.radians(centres[:, 1])))
