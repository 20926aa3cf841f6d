"""A satellite over a turning Earth, and synthetic products of what it sees. Nothing here imports calkb.

Positions come from pyproj and from numerical search, and share no formula with the code under test.
"""

import struct
from datetime import datetime, timedelta

import numpy as np
import rasterio
from pyproj import Geod, Transformer
from rasterio.transform import from_origin
from scipy.interpolate import CubicSpline

from tests.support import products
from tests.support.forward import pattern

GEOD = Geod(ellps="WGS84")
_TO_XYZ, _FROM_XYZ = (Transformer.from_crs(*pair) for pair in ((4979, 4978), (4978, 4979)))
LIGHT = 299_792_458


def xyz(latitude, longitude, height):
    return np.stack(_TO_XYZ.transform(*np.broadcast_arrays(latitude, longitude, np.asarray(height, float))), -1)


def norm(vectors):
    return np.linalg.norm(vectors, axis=-1)


def unit(vectors):
    return vectors / norm(vectors)[..., None]


def angle(one, other):
    return np.degrees(np.arccos(np.sum(unit(one) * unit(other), -1)))


class Pass:
    """An image whose centre shows a place at `height`, processed for a height of 0."""

    def __init__(self, latitude, longitude, shape, height=0, descending=False, is_slc=False, offset_km=290):
        self.shape, self.is_slc, self.spacing = shape, is_slc, products.spacing(is_slc)
        heading = 190 if descending else -10
        under_longitude, under_latitude, back = GEOD.fwd(longitude, latitude, heading - 90, offset_km * 1000)
        start = xyz(under_latitude, under_longitude, 790e3)
        ahead = xyz(*GEOD.fwd(under_longitude, under_latitude, back - 90, 1000)[1::-1], 790e3)
        forward, times = np.cross(unit(np.cross(start, ahead)), start), np.arange(-200, 201.0)
        x, y, z = (np.outer(np.cos(times / 960), start) + np.outer(np.sin(times / 960), forward)).T
        turned = (x + 1j * y) * np.exp(-7.2921e-5j * times)
        self.orbit = CubicSpline(times, np.column_stack([turned.real, turned.imag, z]))
        self.line_seconds = self.spacing[1] / 6640
        seconds, slant = self._time_and_range(xyz(latitude, longitude, height))
        self.first_seconds = seconds - (shape[0] - 1) / 2 * self.line_seconds
        steps = (np.arange(-20000, shape[1] + 20000, 50) - (shape[1] - 1) / 2) * self.spacing[0]
        self._columns, self._ranges = steps / self.spacing[0] + (shape[1] - 1) / 2, slant + steps
        if not is_slc:
            ranges = slant + np.linspace(-40e3, 80e3, 2401)
            along = np.r_[0, np.cumsum(norm(np.diff(self._on_the_ellipsoid(seconds, ranges), axis=0)))]
            self._ranges = np.interp(steps, along - along[800], ranges)
            is_known = np.r_[np.diff(self._ranges) > 0, False]
            self._columns, self._ranges = self._columns[is_known], self._ranges[is_known]

    def _time_and_range(self, position):
        seconds = np.zeros(position.shape[:-1])
        for _ in range(5):
            ray, velocity = position - self.orbit(seconds), self.orbit(seconds, 1)
            seconds = seconds + np.sum(ray * velocity, -1) / np.sum(velocity**2 - ray * self.orbit(seconds, 2), -1)
        return seconds, norm(position - self.orbit(seconds))

    def _on_the_ellipsoid(self, seconds, ranges, height=0):
        seconds, ranges = np.broadcast_arrays(seconds, ranges)
        satellite, forward = self.orbit(seconds), unit(self.orbit(seconds, 1))
        right = unit(np.cross(forward, satellite))
        look = np.full(ranges.shape, 0.35)
        for _ in range(7):
            ray = np.sin(look)[..., None] * right + np.cos(look)[..., None] * np.cross(forward, right)
            position = satellite + ranges[..., None] * ray
            look = (
                look - (_FROM_XYZ.transform(*np.moveaxis(position, -1, 0))[2] - height) / ranges / np.sin(look) / 1.12
            )
        return position

    def pixel(self, position):
        """Row and column, and the satellite's position."""
        seconds, slant = self._time_and_range(position)
        row = (seconds - self.first_seconds) / self.line_seconds
        return row, np.interp(slant, self._ranges, self._columns), self.orbit(seconds)

    def view(self, rows, columns, height=0):
        """Latitude, longitude, incidence angle, look angle and range."""
        seconds = self.first_seconds + np.asarray(rows) * self.line_seconds
        ranges = np.interp(columns, self._columns, self._ranges)
        position, satellite = self._on_the_ellipsoid(seconds, ranges, height), self.orbit(seconds)
        latitude, longitude, _ = _FROM_XYZ.transform(*np.moveaxis(position, -1, 0))
        return (
            latitude,
            longitude,
            angle(satellite - position, position),
            angle(satellite - position, satellite),
            ranges,
        )

    def beta0_of(self, latitudes, longitudes, heights, sigma0=1.0):
        """Adds up the facets of a fine grid of ground, by their true area, in the pixels that they fall in."""
        position = xyz(latitudes, longitudes, heights)
        power = sigma0 * norm(np.cross(*np.gradient(position, axis=(0, 1))))
        rows, columns, _ = self.pixel(position)
        image = np.zeros(np.add(self.shape, 2))
        for row in (np.floor(rows), np.floor(rows) + 1):
            for column in (np.floor(columns), np.floor(columns) + 1):
                at = np.ravel_multi_index((row.astype(int) + 1, column.astype(int) + 1), image.shape, "clip")
                weights = power * (1 - np.abs(rows - row)) * (1 - np.abs(columns - column))
                image.flat += np.bincount(at.ravel(), weights.ravel(), image.size)
        slant = np.gradient(np.interp(np.arange(self.shape[1]), self._columns, self._ranges))
        ends = xyz(*self.view([0, 1], self.shape[1] / 2, np.mean(heights))[:2], np.mean(heights))
        return image[1:-1, 1:-1] / slant / norm(ends[1] - ends[0])

    def header(self, acquired="1996-04-01T21:40:00"):
        """Changes to the facts of `products`, for either format."""
        (rows, columns), first = self.shape, datetime.fromisoformat(acquired)
        middle, duration = (rows - 1) / 2, (rows - 1) * self.line_seconds
        corners = self.view([0, 0, rows - 1, rows - 1], [0, columns - 1, columns - 1, 0])[:2]
        _, _, incidence, _, near = self.view(middle, 0)
        times = np.linspace(-4, duration + 4, 5)
        of_day = first.hour * 3600 + first.minute * 60 + first.second
        platform = {(161, 182): float(of_day + times[0]), (183, 204): float(times[1] - times[0])}
        for index, position in enumerate(self.orbit(self.first_seconds + times)):
            platform |= {(at := 387 + 132 * index + 22 * axis, at + 21): float(position[axis]) for axis in range(3)}
        texts = (products.esa_time((first + timedelta(seconds=duration * share)).isoformat()) for share in (0.5, 1))
        return {
            "acquired": acquired,
            "latitude": float(self.view(middle, (columns - 1) / 2)[0]),
            "incidence": float(incidence),
            "range_time_ms": float(2000 * near / LIGHT),
            "orbit_km": float(norm(self.orbit(self.first_seconds + duration / 2))) / 1000,
            "corners": tuple(np.column_stack(corners).ravel().tolist()),
            "platform": platform,
            "summary": {(at, at + 23): text[:24] for at, text in zip((1839, 1863), texts, strict=True)},
        }

    def data_sets(self, acquired, constants):
        """The parameters and the geolocation grid, in Envisat format."""

        def time(seconds):
            since = datetime.fromisoformat(acquired) + timedelta(seconds=seconds) - datetime(2000, 1, 1)
            return struct.pack(">iII", since.days, since.seconds, since.microseconds)

        parameters, grid, (rows, columns) = bytearray(2009), [], self.shape
        parameters[121], parameters[122], parameters[126] = not self.is_slc, 1, not self.is_slc
        parameters[979:983] = struct.pack(">f", 8e5)
        for index, k in enumerate(constants):
            parameters[1381 + 8 * index : 1385 + 8 * index] = struct.pack(">f", k)
        for index, seconds in enumerate(np.linspace(-4, rows * self.line_seconds + 4, 5)):
            centimetres = np.round(100 * self.orbit(self.first_seconds + seconds)).astype(">i4")
            parameters[1765 + 36 * index : 1789 + 36 * index] = time(seconds) + centimetres.tobytes()
        samples = np.linspace(0, columns - 1, 11).round()
        for lines in np.array_split(np.arange(rows), 2 + rows // 800):
            grid.append(record := bytearray(521))
            record[13:21] = struct.pack(">II", lines[0] + 1, len(lines))
            for row, at_time, at_points in ((lines[0], 0, 25), (lines[-1], 267, 279)):
                latitude, longitude, incidence, _, slant = self.view(np.full(11, row), samples)
                arrays = [(samples + 1).astype(">u4"), (slant / LIGHT * 2e9).astype(">f4"), incidence.astype(">f4")]
                arrays += [np.round(degrees * 1e6).astype(">i4") for degrees in (latitude, longitude)]
                record[at_time : at_time + 12] = time(row * self.line_seconds)
                record[at_points : at_points + 220] = b"".join(array.tobytes() for array in arrays)
        return {"MAIN PROCESSING PARAMS ADS": [parameters], "GEOLOCATION GRID ADS": grid}

    def _pixels(self, intensity):
        amplitude = np.sqrt(np.broadcast_to(intensity, self.shape))
        phase = np.random.default_rng(0).uniform(0, 7, self.shape)
        return amplitude * np.exp(1j * phase) if self.is_slc else amplitude.round().clip(0, 65535)

    def write_ers(self, path, era, beta0, height=0):
        """With no speckle and no ADC loss. The antenna's gain is the one towards ground at `height`."""
        acquired = datetime.fromisoformat(era.header["acquired"]).replace(hour=21).isoformat()
        header, middle, columns = era.header | self.header(acquired), self.shape[0] / 2, np.arange(self.shape[1])
        (*_, incidence, look, _), true_look = self.view(middle, columns), self.view(middle, columns, height)[3]
        gain = pattern([era.true_pattern], true_look, era.boresight) / pattern([era.true_pattern], look, era.boresight)
        flat_sigma0 = beta0 * np.sin(np.radians(incidence)) * gain
        unit_intensity = type(era)(**vars(era) | {"header": header}).mean_intensity(1, self.shape[1], saturate=False)
        pixels = self._pixels(flat_sigma0 * unit_intensity)
        if "k" in header:
            return products.write_envisat(path, pixels, **header, data_sets=self.data_sets(acquired, [header["k"]]))
        return products.write_ceos(path, pixels, **header)

    def write_asar(self, path, beta0, acquired="2006-11-05T10:00:00", k=297166.6):
        """`beta0` is by polarisation."""
        data_sets = self.data_sets(acquired, [k] * len(beta0))
        specific = f'FIRST_LINE_TIME="{products.esa_time(acquired)}"\nSWATH="IS2"\nSAMPLE_TYPE="DETECTED"\n'
        specific += 'DATA_TYPE="UWORD"\nRANGE_SPACING=+12.5<m>\nAZIMUTH_SPACING=+12.5<m>\n'
        specific += f"LINE_LENGTH=+{self.shape[1]:05}<samples>\n"
        for number, (polarisation, values) in enumerate(beta0.items(), 1):
            lines = enumerate(products.pixel_lines(self._pixels(values * k)), 1)
            data_sets[f"MDS{number}"] = [struct.pack(">13xI", row) + line for row, line in lines]
            specific += f'MDS{number}_TX_RX_POLAR="{"/".join(polarisation)}"\n'
        main = f'PROC_CENTER="PDHS-K"\nPROC_TIME="{products.esa_time("2012-05-01")}"\n'
        name = f"ASA_{'APP' if len(beta0) > 1 else 'IMP'}_1PTEST.N1"
        path.write_bytes(products.envisat_file(name, main, specific, data_sets))
        return path


def plane_around(latitude, longitude):
    return f"+proj=aeqd +lat_0={latitude} +lon_0={longitude} +datum=WGS84"


def ground_grid(latitude, longitude, half_m, step_m):
    """Metres east and north of a place, north up, and their latitudes and longitudes."""
    east, north = np.meshgrid(steps := np.arange(-half_m + step_m / 2, half_m, step_m), -steps)
    return east, north, *Transformer.from_crs(plane_around(latitude, longitude), 4326).transform(east, north)


def write_raster(path, values, crs, west, north, step, unit=None, scale=1, **profile):
    values = values[None] if values.ndim == 2 else values
    count, height, width = values.shape
    shape = {"count": count, "height": height, "width": width, "dtype": values.dtype}
    with rasterio.open(path, "w", crs=crs, transform=from_origin(west, north, step, step), **shape, **profile) as file:
        file.write(values)
        file.units, file.scales = [unit] * count, [scale] * count
    return path
