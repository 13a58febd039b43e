"""Redo the experiments of Daglayan et al. (2024), beside VIP's algorithms."""

from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import quick_paco
from astropy.table import vstack
from common import parser, planet_free, report, rotation_library
from scipy import stats
from vip_hci.fm import cube_inject_companions

import vip_amat as va
from vip_amat._figures.evaluation import contrasts, draw_rocs
from vip_amat._figures.page import show_map
from vip_amat._sky.geometry import from_polar

#: The five methods of the paper.
METHODS = ("pca", "pca_annular", "l1lra_annular", "amat_l2", "amat_l1")
#: The ranks that VIP's methods may pick their best from; ours keep to RANK.
VIP_RANKS = {"pca": (10, 20, 30), "pca_annular": (5, 10, 20, 30), "stim": (10, 20)}
RANK = 10


@dataclass(frozen=True)
class Experiment:
    name: str
    data: va.AdiData
    free: va.AdiData
    out: Path
    seed: int
    #: Those in the F1 table.
    methods: tuple[str, ...]

    def algorithms(self, names: tuple[str, ...], rank: int = RANK) -> list[va.Algorithm]:
        rank = min(rank, len(self.data.cube) // 2)
        return va.standard_algorithms(
            self.data.fwhm, rank, names, nproc=1, imlib=rotation_library()
        )

    def separations(self, *multiples: float) -> np.ndarray:
        """Return those multiples of the FWHM that the frames have room for."""
        r = np.array(multiples) * self.data.fwhm
        return r[r <= min(self.data.cube.shape[1:]) / 2 - 1.5 * self.data.fwhm]

    def injected(self, planets: list, sign: int = 1) -> va.AdiData:
        cube, angles = self.free.cube, sign * self.free.angle_list
        for r, theta, flux in planets:
            cube = cube_inject_companions(cube, self.free.psfn, angles, flux, r, theta=theta)
        return replace(self.free, cube=cube, angle_list=angles)

    def save(self, figure: plt.Figure, name: str) -> None:
        self.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.out / f"{self.name}-{name}.png", dpi=80)

    def report(self, rows: list[dict], name: str) -> None:
        report(rows, self.out, f"{self.name}-{name}")


def residuals(x: Experiment) -> None:
    """Histograms of the residuals of PCA and of L1-LRA, with both fitted laws."""
    figure, grid = plt.subplots(1, 4, figsize=(14, 3.4), layout="constrained")
    rows, panels = [], iter(grid)
    for algorithm in x.algorithms(("pca_annular", "l1lra_annular")):
        cube_res = algorithm.run(*x.free.inputs, full_output=True)[0]
        for r in x.separations(4, 8):
            fit, axes = va.fit_residuals(cube_res, r, x.data.fwhm), next(panels)
            edges = np.linspace(-6, 6, 82) * fit.std
            axes.hist(fit.values, edges, density=True, log=True, color="0.7")
            limits = axes.get_ylim()
            axes.plot(edges, stats.norm.pdf(edges, fit.mean, fit.std), label="Gaussian")
            axes.plot(edges, stats.laplace.pdf(edges, fit.median, fit.scale), label="Laplacian")
            axes.set(title=f"{algorithm.name}, {r / x.data.fwhm:g} FWHM", ylim=limits)
            rows.append({"method": algorithm.name, "px": r, "laplace_gain": fit.laplace_gain})
    grid[0].legend()
    x.save(figure, "residuals")
    x.report(rows, "residuals")


def iterations(x: Experiment) -> None:
    """The printed algorithms' mean flux for eight 10-sigma planets, by iteration and rank."""
    r = x.separations(4)[0]
    flux = 10 * va.flux_scale(*x.free.inputs, r)[0]

    def history(injected: float, **options: int) -> np.ndarray:
        curves = []
        for theta in range(10, 360, 45):
            inputs = *x.injected([(r, theta, injected)]).inputs, from_polar(r, theta, shape)
            steps = va.amat_trajectory(*inputs, solver="paper", **options).history
            curves.append(np.pad([0, *steps], (0, 100 - steps.size), "edge"))
        return np.mean(curves, axis=0) / flux

    figure, grid = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained", sharey=True)
    rows, shape = [], x.data.cube.shape
    for axes, norm in zip(grid, (2, 1), strict=True):
        row: dict = {"norm": norm}
        for rank in (k for k in (2, 5, 10, 15, 20) if k < len(x.data.cube)):
            curve = history(flux, ncomp=rank, norm=norm)
            axes.plot(curve, label=f"rank {rank}")
            row[f"rank {rank}"] = curve[-1]
        axes.plot(history(0, ncomp=RANK, norm=norm), "k:", label="no planet")
        axes.axhline(1, color="k", linestyle="--", linewidth=1)
        axes.set(title=f"AMAT-L{norm}", xlabel="Iteration", ylabel="Flux / injected flux")
        rows.append(row)
    grid[0].legend(ncols=2)
    x.save(figure, "iterations")
    x.report(rows, "iterations")


def maps(x: Experiment) -> None:
    """S/N maps of the data as they are, with apertures and with single pixels."""
    figure, grid = plt.subplots(2, 5, figsize=(15, 6.4), layout="constrained")
    for column, algorithm in zip(grid.T, x.algorithms(METHODS), strict=True):
        for axes, score in zip(column, ("snr", "snr_pixel"), strict=True):
            frame = replace(algorithm, score=score).map(*x.data.inputs)
            show_map(axes, frame, f"{algorithm.name}, {score}: {frame.max():.1f}")
    x.save(figure, "maps")


def contrast(x: Experiment) -> None:
    """5-sigma curves, and the flux at which half the planets are found at one false alarm."""
    methods = x.algorithms(("pca_annular", "pca", *METHODS[2:]))
    nominal = va.contrast_curves(*x.free.inputs, methods, verbose=False)
    methods += x.algorithms(("amat_l1+lrm",))
    real = va.completeness_contrast(*x.free.inputs, methods, n_positions=5, verbose=False)
    tables = {"5 sigma": nominal, "Half found, 1 false alarm a map": real}
    x.save(contrasts(tables), "contrast")
    rows = []
    for algorithm in methods:
        row: dict = {"method": algorithm.name}
        for title, table in tables.items():
            ours, base = (table[table["algorithm"] == a.name] for a in (algorithm, methods[0]))
            ratios = np.log(ours["contrast"] / base["contrast"]) if len(ours) else [np.nan]
            row[title] = np.exp(np.mean(ratios))
        rows.append(row)
    x.report(rows, "contrast")
    print("Geometric means of the limiting flux, over that of pca_annular.")
    vstack([nominal, real]).write(x.out / f"{x.name}-contrast.ecsv", overwrite=True)


def roc(x: Experiment) -> None:
    """ROC curves of 2.5-sigma planets on four rings, scored by S/N and by likelihood ratio."""
    r = x.separations(2, 4, 6, 8)
    flux = 2.5 * va.flux_scale(*x.free.inputs, r)
    figure, grid = plt.subplots(1, 2, figsize=(11, 4.4), layout="constrained")
    rows = []
    for axes, names in zip(grid, (METHODS, [f"{m}+lrm" for m in METHODS]), strict=True):
        curves = {
            algorithm.name: va.roc_curve(
                *x.free.inputs, algorithm, r, flux, n_trials=16, verbose=False
            )
            for algorithm in x.algorithms(tuple(names))
        }
        draw_rocs(axes, curves)
        rows += [{"method": n, "area": c.area, "tpr": c.tpr_at(0.01)} for n, c in curves.items()]
    x.save(figure, "roc")
    x.report(rows, "roc")


def f1(x: Experiment, n_cubes: int = 14) -> None:
    """F1 against threshold, for five planets of 3 to 6 sigma a cube, from 2 to 8 FWHM."""
    rng, (inner, *_, outer) = np.random.default_rng(x.seed), x.separations(*range(2, 9))
    trials, truths = [], []
    for number in range(n_cubes):
        r = inner + (outer - inner) * (rng.permutation(5) + rng.random(5)) / 5
        theta = rng.uniform(0, 360) + 72 * np.arange(5)
        flux = rng.uniform(3, 6, 5) * va.flux_scale(*x.free.inputs, r)
        trials.append(x.injected(list(zip(r, theta, flux, strict=True)), (-1) ** number))
        truths.append([from_polar(*p, x.data.cube.shape) for p in zip(r, theta, strict=True)])
    field = inner - x.data.fwhm / 2, outer + x.data.fwhm / 2
    if "paco" in x.methods:
        print(f"The quick PACO differs from VIP's by at most {quick_paco.check():.2f} sigma.")
    figure, axes = plt.subplots(figsize=(8, 4.4), layout="constrained")
    rows = []
    for name in x.methods:
        scores = {}
        for rank in VIP_RANKS.get(name, (RANK,)):
            with quick_paco.quick_paco():
                frames = [x.algorithms((name,), rank)[0].map(*trial.inputs) for trial in trials]
            scores[rank] = va.score_maps(frames, truths, x.data.fwhm, separations=field)
        rank, best = max(scores.items(), key=lambda item: item[1].best_f1)
        at = best.f1.argmax()
        row = {"method": name, "rank": "" if name in ("paco", "andromeda") else str(rank)}
        row |= {"F1": best.best_f1, "threshold": best.best_threshold}
        rows.append({**row, "TP": best.tp[at], "FP": best.fp[at], "FN": best.fn[at]})
        print(rows[-1], flush=True)
        axes.plot(best.thresholds / best.best_threshold, best.f1, label=name)
    axes.set(xlabel="Threshold / the method's best threshold", ylabel="F1", xlim=(0.3, 2.2))
    axes.legend(fontsize=9)
    x.save(figure, "f1")
    x.report(rows, "f1")


def load(name: str) -> va.AdiData:
    if name == "betapic":
        return va.load_betapic()
    if name == "sphere":
        return va.simulate_adi(65, 101, rotation=41, fwhm=4.8, seed=51, planets=[(30, 170, 700)])
    files = [sorted(Path(name).glob(f"*{part}*")) for part in ("cube", "angles", "psf")]
    files[1] = files[1] or sorted(Path(name).glob("*_pa*"))
    if [len(found) for found in files] != [1, 1, 1]:
        raise SystemExit(f"{name} must hold one *cube*, one *angles* or *_pa*, and one *psf* file")
    data = va.load_sequence(*(found[0] for found in files))
    data = replace(data, cube=np.array(data.cube, np.float32))
    known = va.detect(*data.inputs).candidates
    return replace(data, planets=tuple(known.iterrows("r", "theta", "flux")))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (residuals, iterations, maps, contrast, roc, f1)}
    arguments = parser(__doc__)
    arguments.add_argument("data", nargs="*", default=["betapic", "sphere"], help="or folders")
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments.add_argument("--seed", type=int, default=2024)
    scored = (*METHODS, "amat_l1+lrm", "stim", "paco", "andromeda")
    arguments.add_argument("--methods", nargs="+", default=scored, help="in the F1 table")
    args = arguments.parse_args()
    for source in args.data:
        adi = load(source)
        settings = args.out, args.seed, tuple(args.methods)
        experiment = Experiment(Path(source).name, adi, planet_free(adi), *settings)
        for chosen in args.only:
            parts[chosen](experiment)
