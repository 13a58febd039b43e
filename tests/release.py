"""What a release offered: its signatures, flags and columns, and its results at integer ranks.

`tests/stored/release-0.1.0.*` hold what these functions returned at commit 17c43b8, and
`release-0.2.0.json` and `release-0.3.0.json` what they returned at cc12439 and a53ac1f.
"""

import argparse
import dataclasses
import inspect

import numpy as np

import vip_amat as va
from vip_amat._cli.parser import build_parser

QUIET = {"verbose": False, "nproc": 1}


def _parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Return [name, kind, default] for the parameters of each public function and method."""
    found = {}
    for name in set(va.__all__) - {"__version__", "AMATBuilder", "L1LRABuilder"}:
        public = getattr(va, name)
        found[name] = _parameters(public)
        if dataclasses.is_dataclass(public):
            ours = [base for base in public.__mro__ if base.__module__.startswith("vip_amat")]
            for key, member in (item for base in ours for item in vars(base).items()):
                if inspect.isfunction(member) and not key.startswith("_"):
                    found[f"{name}.{key}"] = _parameters(member)
                elif isinstance(member, property):
                    found[f"{name}.{key}"] = []
    return found


def flags():
    """Return the choices of each flag of each command, and whether the flag is required."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: {"required": action.required, "choices": list(action.choices or ())}
            for action in parser._actions
            for flag in action.option_strings
        }
        for command, parser in commands.choices.items()
    }


def columns(data):
    """Return the unit and the kind of each column of a detection's tables, and its other names."""
    found = va.detect(*data.inputs, pxscale=0.02, starphot=1e6, **QUIET)
    return {
        **{
            name: {c.name: [str(c.unit), c.dtype.kind] for c in getattr(found, name).itercols()}
            for name in ("candidates", "limits")
        },
        "frames": dict.fromkeys(found.frames),
        "options": dict.fromkeys(found.options),
    }


def simulation():
    return va.simulate_adi(16, 31, rotation=80, fwhm=3.0, planets=[(9, 30, 8000)], seed=3)


def results(cube, angles, psfn):
    inputs, xy = (cube, angles, psfn, 3.0), (23, 19)
    drop_in = {"fwhm": 3.0, "psfn": psfn, "ncomp": 3, **QUIET}
    pair = np.array([cube, cube[::-1]])
    maps = va.amat_maps(*inputs, ncomp=3, **QUIET)
    fits = [va.fit_companion(*inputs, xy, ncomp=3, norm=norm, **QUIET) for norm in (2, 1)]
    return {
        "l2_flux": maps.flux,
        "l2_lrm": maps.lrm,
        "l2_reference": va.amat_maps(*inputs, ncomp=3, cube_ref=cube[:4, ::-1], **QUIET).flux,
        "l1_flux": va.amat_maps(*inputs, ncomp=3, norm=1, **QUIET).flux,
        "paper_history": va.amat_trajectory(*inputs, xy, ncomp=3, solver="paper").history[:5],
        "amat_annular": va.amat_annular(cube, angles, **drop_in),
        "amat_spectral": va.amat_annular(pair, angles, scale_list=[1.1, 1], **drop_in),
        "amat": va.amat(cube, angles, **drop_in),
        "l1lra_annular": va.l1lra_annular(cube, angles, **drop_in),
        "fit": np.array([[fit.x, fit.y, fit.flux, fit.flux_err] for fit in fits]),
        "flux_scale": va.flux_scale(*inputs, [6, 9], nproc=1),
    }
