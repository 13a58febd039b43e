"""Subclasses of VIP's `PostProc`, and their builders."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from dataclass_builder import dataclass_builder
from vip_hci.objects import PostProc
from vip_hci.psfsub import PCA_ANNULAR_Params

from .._checks import check_choice
from .._dropins.header import for_header, from_header
from .._dropins.settings import UNSTATED_ARDI
from ..psfsub import amat, amat_annular, l1lra, l1lra_annular

_FROM_DATASET = {"cube", "angle_list", "cube_ref", "scale_list"}


@dataclass
class _LowRank(PostProc, PCA_ANNULAR_Params):
    """What both objects share. The parameters are pca_annular's."""

    _functions: ClassVar[dict[str, Callable[..., Any]]]

    psf: Any = None
    pixels: Any = None
    mask_center_px: float | None = None
    cube_residuals: Any = None
    cube_residuals_der: Any = None
    snr_map: Any = None

    def run(
        self,
        runmode: str = "annular",
        dataset: Any = None,
        nproc: int | None = None,
        verbose: bool | None = None,
        full_output: bool = True,
        **rot_options: Any,
    ) -> None:
        """Set `frame_final`, `cube_residuals` and `cube_residuals_der`.

        Parameters
        ----------
        runmode : {"annular", "fullframe"}
            VIP's "classic" means "fullframe".
        dataset : vip_hci.objects.Dataset, optional
            Replaces the object's own. It gives the cube, angles, FWHM, `psfn`, reference cube
            and, as in VIP, its `wavelengths` as `scale_list`.
        nproc, verbose : optional
            Replace the object's own.
        full_output : bool
            False leaves out the residual cubes, which saves time.
        **rot_options
            For VIP's `cube_derotate`.
        """
        mode = check_choice("runmode", runmode, ("annular", "fullframe", "classic"))
        function = self._functions["annular" if mode == "annular" else "fullframe"]
        if dataset is not None or self.dataset is None:
            self._update_dataset(dataset)
        self._explicit_dataset()
        self.nproc: int | None = self.nproc if nproc is None else nproc
        self.verbose: bool = self.verbose if verbose is None else verbose
        self.snr_map = None
        names = inspect.signature(function).parameters.keys() & vars(self).keys()
        options = {name: getattr(self, name) for name in sorted(names - {"full_output"})}
        if mode != "annular" and self.mask_center_px is None:
            options["mask_center_px"] = self.radius_int
        result = function(psfn=self.psf, full_output=full_output, **options, **rot_options)
        outputs = result if full_output else (None, None, result)
        self.cube_residuals, self.cube_residuals_der, self.frame_final = outputs
        if self.results is not None:
            frame = np.asarray(self.frame_final)
            own = {name: getattr(self, name) for name in options.keys() - _FROM_DATASET}
            self.results.register_session(frame, function.__name__, for_header(own))

    def get_params_from_results(self, session_id: int) -> None:
        """Restore every option of a session of `results`, counted from 0."""
        super().get_params_from_results(session_id)
        session = self.results.sessions[session_id]
        for name in session.parameters.keys() - {known.name for known in fields(self)}:
            delattr(self, name)
        (function,) = (f for f in self._functions.values() if f.__name__ == session.algo_name)
        defaults = {name: p.default for name, p in inspect.signature(function).parameters.items()}
        names = (defaults.keys() & vars(self).keys()) - _FROM_DATASET - {"full_output"}
        options = defaults | from_header(session.parameters)
        for name in names:
            setattr(self, name, options[name])


@dataclass
class PPAMAT(_LowRank):
    """AMAT as a VIP post-processing object. Its fields are the parameters of `amat_annular`."""

    _functions: ClassVar = {"annular": amat_annular, "fullframe": amat}

    asize: float | None = None
    norm: int = 2
    solver: str = "fast"
    output: str = "flux"
    noise_weights: bool = True
    rho: float = 1.0
    max_iter: int = 100
    flux_tol: float | None = None
    sweeps: int | None = None
    _algo_name: list[str] = field(default_factory=lambda: ["amat_annular", "amat"])
    spectrum: Any = field(default=None, kw_only=True)
    ref_strategy: str = field(default=UNSTATED_ARDI, kw_only=True)
    frame_flux: Any = field(default=None, kw_only=True)
    transmission: Any = field(default=None, kw_only=True)


@dataclass
class PPL1LRA(_LowRank):
    """L1-LRA as a VIP post-processing object. Its fields are those of `l1lra_annular`."""

    _functions: ClassVar = {"annular": l1lra_annular, "fullframe": l1lra}

    sweeps: int = 5
    _algo_name: list[str] = field(default_factory=lambda: ["l1lra_annular", "l1lra"])


AMATBuilder = dataclass_builder(PPAMAT)
L1LRABuilder = dataclass_builder(PPL1LRA)
