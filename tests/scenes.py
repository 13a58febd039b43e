"""Small data sets, and helpers that many tests share."""

import warnings
from dataclasses import replace

import numpy as np

import vip_amat as va
from vip_amat._options.searching import DetectOptions
from vip_amat._pipeline.detect import Search, prepare_search
from vip_amat._search.scene import Scene

XY, FLUX = (29, 26), 20000.0
PLANET = (float(np.hypot(9, 6)), float(np.degrees(np.arctan2(6, 9))))
QUIET = {"verbose": False, "nproc": 1}


def simulate(n_frames=24, size=41, **options):
    data = va.simulate_adi(n_frames, size, **{"rotation": 80, "fwhm": 3.7, "seed": 7, **options})
    data.cube.flags.writeable = False
    return data


def inject(data, planets):
    from vip_hci.fm import cube_inject_companions

    cube = data.cube
    for r, theta, flux in planets:
        cube = cube_inject_companions(cube, data.psfn, data.angle_list, flux, r, theta=theta)
    return replace(data, cube=cube, planets=tuple(planets))


def position(r, theta, shape):
    angle = np.radians(theta)
    return shape[-1] // 2 + r * np.cos(angle), shape[-2] // 2 + r * np.sin(angle)


def distance(shape, xy=None):
    x, y = xy or (shape[-1] // 2, shape[-2] // 2)
    rows, columns = np.indices(shape[-2:])
    return np.hypot(columns - x, rows - y)


def peak(frame):
    """Return the (x, y) of the highest pixel."""
    y, x = np.unravel_index(np.argmax(frame), frame.shape)
    return int(x), int(y)


def at(frame, xy=XY):
    return frame[..., xy[1], xy[0]]


def two_channels(data, second_flux=0.5 * FLUX):
    """Return a 4-D cube whose second channel has other noise and a fainter planet."""
    other = inject(simulate(seed=8), [(*PLANET, second_flux)])
    return np.array([data.cube, other.cube])


def said(function, *arguments, **options):
    """Return a call's result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, " | ".join(str(w.message) for w in caught if issubclass(w.category, UserWarning))


def search(data, **options):
    return va.detect(*data.inputs, **data.options, **options, **QUIET)


def empty_scene(data):
    options = DetectOptions(*data.inputs, **data.options, **QUIET)
    observation, runner = prepare_search(options)
    return Scene.empty(Search.of(observation, options, runner).field)
