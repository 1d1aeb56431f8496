"""An invented country: its coast, its districts and their names."""

import itertools
import json

import numpy as np
import pandas as pd
import shapely

MAINLAND = 119
REGIONS = {
    "Northmark": (0.1, 0.6),
    "Westreach": (-0.85, 0.15),
    "Midvale": (-0.1, 0.0),
    "Eastfold": (0.8, 0.25),
    "Southshore": (0.45, -0.45),
    "Lowmoor": (-0.5, -0.45),
}
TOWNS = np.array([(0.45, -0.25), (-0.6, 0.2), (0.25, 0.5)])
ISLAND = (1.12, -0.6)
_STEMS = (
    "Ald Ambr Bram Bryn Cald Corv Darr Dunl Eld Esk Farr Fenn Garr Glim Hald Hesk Ilv Jarn Keld "
    "Kirr Larn Lyth Marl Morv Nerr Norl Orm Osk Pell Quar Rask Roth Sarn Selv Tarn Thul Ulv Varn "
    "Wend Yarr"
)
_ENDINGS = "abeck adale emere enby erwick eshaw ethorpe ifirth ingay iscombe oholm ovale"


def waves(rng, wavelength, count=40):
    """Return a smooth random function of (n, 2) points, with a variance near 1."""
    frequency = rng.normal(0, 2 * np.pi / wavelength / np.sqrt(2), (2, count))
    phase = rng.uniform(0, 2 * np.pi, count)
    return lambda xy: np.sqrt(2 / count) * np.cos(xy @ frequency + phase).sum(axis=1)


def nearness_to_town(xy):
    return np.exp(-((xy[:, None] - TOWNS) ** 2).sum(axis=2) / 0.06).max(axis=1)


def _coast(rng, centre, radii, points, harmonics):
    angle, k = np.linspace(0, 2 * np.pi, points, endpoint=False), np.arange(2, harmonics)
    ripples = np.cos(np.outer(angle, k) + rng.uniform(0, 2 * np.pi, len(k))) @ (0.17 * k**-1.0)
    return shapely.Polygon(
        centre + radii * (1 + ripples)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    )


def _seats(rng, land):
    """Spread the districts' seats over the land, closer together in towns."""
    xy = rng.uniform(-1.6, 1.6, (12_000, 2))
    xy = xy[shapely.contains_xy(land.buffer(-0.04), *xy.T)]
    crowding, seats = 1 + 1.1 * nearness_to_town(xy), [0]
    distance = np.full(len(xy), np.inf)
    while len(seats) < MAINLAND:
        distance = np.minimum(distance, np.hypot(*(xy - xy[seats[-1]]).T))
        seats.append(int(np.argmax(distance * crowding * rng.uniform(0.6, 1, len(xy)))))
    return xy[seats]


def _districts(rng, land, seats):
    """Cut the land along the seats' Voronoi edges, bent so that they wander like rivers."""
    east, north = waves(rng, 0.2), waves(rng, 0.2)
    edges = shapely.voronoi_polygons(
        shapely.MultiPoint(seats), extend_to=land.buffer(0.3), only_edges=True
    )
    edges = shapely.transform(
        shapely.segmentize(edges, 0.025), lambda xy: xy + 0.009 * np.c_[east(xy), north(xy)]
    )
    lines = shapely.union_all([edges, land.exterior], grid_size=0.001)
    pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    pieces = pieces[shapely.area(shapely.intersection(pieces, land)) > shapely.area(pieces) / 2]
    holds = np.array([shapely.contains_xy(pieces, *seat) for seat in seats])
    shapes = list(pieces[holds.argmax(axis=1)])
    # A headland that an edge cut off goes to the district that it adjoins most.
    for scrap in sorted(pieces[~holds.any(axis=0)], key=lambda piece: -piece.area):
        k = np.argmax(shapely.length(shapely.intersection(shapes, scrap)))
        shapes[k] = shapely.union(shapes[k], scrap)
    return shapes


def invent(rng):
    """Return each district's code, name, region, seat and shape. The last is an island."""
    land = _coast(rng, (0, 0), np.array([1.15, 0.78]), 420, 45)
    seats = _seats(rng, land)
    seats = seats[np.argsort(-seats[:, 1])]
    shapes = [*_districts(rng, land, seats), _coast(rng, ISLAND, np.array([0.12, 0.07]), 40, 9)]
    seats = np.vstack([seats, ISLAND])
    names = ["".join(pair) for pair in itertools.product(_STEMS.split(), _ENDINGS.split())]
    names = [*rng.choice(names, MAINLAND, replace=False), "Isle of Skerrow"]
    centres = np.array(list(REGIONS.values()))
    region = ((seats[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return pd.DataFrame(
        {
            "district": [str(name) for name in names],
            "code": [f"D{k + 1:03}" for k in range(len(names))],
            "region": np.array(list(REGIONS))[region].tolist(),
            "x": seats[:, 0],
            "y": seats[:, 1],
            "shape": shapes,
        }
    )


def pairs(country):
    """Return the districts that touch, each pair once, and the island paired with itself."""
    shapes, names = country["shape"].to_numpy(), country["district"].to_numpy()
    i, j = np.nonzero(np.triu(shapely.intersects(shapes[:, None], shapes), 1))
    i, j = np.r_[i, MAINLAND], np.r_[j, MAINLAND]
    return pd.DataFrame({"area": names[i], "neighbour": names[j]})


def geojson(country):
    """Write the shapes, a line each, in degrees of open ocean about (0, 0)."""
    features = []
    for row in country.itertuples():
        ring = shapely.normalize(row.shape).exterior.coords[::-1]
        feature = {
            "type": "Feature",
            "properties": {"district": row.district, "code": row.code},
            "geometry": {"type": "Polygon", "coordinates": [np.round(ring, 3).tolist()]},
        }
        features.append(json.dumps(feature, separators=(",", ":")))
    return '{"type":"FeatureCollection","features":[\n' + ",\n".join(features) + "\n]}\n"
