"""The soft model's parts, against slow twins and against VIP."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import soft_twins
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import distance, inject, simulate
from scipy import ndimage, stats

from vip_amat._inputs.size import Budget
from vip_amat._kernels import cubic, sky
from vip_amat._kernels.patches import gather, scatter
from vip_amat._options.searching import DataOptions
from vip_amat._pipeline.field import rows_of
from vip_amat._pipeline.prepare import SOFT_RANK, prepare
from vip_amat._run.scheduler import Runner
from vip_amat._scene.components import Point
from vip_amat._scene.neighbourhood import Neighbourhood
from vip_amat._scene.sky_model import SkyModel
from vip_amat._search.scene import Field
from vip_amat._search.search import fit_scene, without_outliers
from vip_amat._sky import cleaning, resampling
from vip_amat._sky.geometry import pixel_offsets
from vip_amat._sky.rows import Source
from vip_amat._speckles.covariance import covariances
from vip_amat._speckles.grids import NARROW, Grid
from vip_amat._speckles.linalg import inverse, inverse_and_log_det, times
from vip_amat._speckles.matched_filter import N_TERMS, MatchedFilter
from vip_amat._speckles.model import CORE_REACH, TRACK_REACH, SpeckleModel
from vip_amat._speckles.noise import measure_noise
from vip_amat._speckles.rings import measure_rings
from vip_amat._speckles.samples import Samples
from vip_amat._speckles.terms import Term
from vip_amat._speckles.track_patches import TrackPatches
from vip_amat._speckles.tuning import tune
from vip_amat._statistics.significance import gaussian_sigmas, student_t

KINDS = {
    "fewer rows than pixels": {"n_frames": 24},
    "more rows than pixels": {"n_frames": 110},
    "two rolls": {"n_frames": 2, "rolls": (0, 40)},
    "channels": {"n_frames": 18, "wavelengths": (1, 1.15, 1.3), "fwhm": 3.0},
    "references and weather": {"n_frames": 10, "n_reference": 9, "weather": 2},
}


def model_of(data):
    runner = Runner(1)
    observation = prepare(DataOptions(*data.inputs, **data.options), SOFT_RANK, Budget())
    rows = rows_of(observation, observation.live_channels, runner)
    zone = distance(rows.shape) > 4
    return SpeckleModel.fit(rows, zone, runner).widened(zone)


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    return model_of(simulate(size=35, **KINDS[request.param]))


def a_source(model, flux=300.0, point=8.3 - 4.6j, **options):
    spectrum = model.rows.spectrum
    flux = flux / model.rows.unit * spectrum
    return Point(point=point, anchor=point, flux=flux, spectrum=spectrum, **options)


def around(model, source, widths=CORE_REACH, layers=(0,)):
    patches = TrackPatches(model, model.regions_along(np.array([source.point]), widths, layers))
    return Neighbourhood(patches, SkyModel(), patches.samples())


def test_the_cost_and_its_derivatives_are_those_of_the_log_determinant(model):
    source = a_source(model, free_spectrum=True)
    near = around(model, source)
    jacobian, (region,) = near.jacobian(source), near.patches.regions
    found = near.patches.equations(near.less([source]), jacobian)

    def twin(term, step):
        (values, spectrum), angle_nodes = term, region.angle_nodes
        if angle_nodes is not None:
            values = values @ angle_nodes.padded(near.values.shape[2])
        image = values * spectrum[:, None, None]
        return soft_twins.cost(model, region, near.less([source]) - step * image.astype(float))

    unknowns = [(term.values, spectrum) for term in jacobian for spectrum in term.spectra]
    for term, gradient, curvature, bound in zip(
        unknowns, found.gradient, np.diag(found.curvature), np.diag(found.bound), strict=True
    ):
        step = 0.01 / np.sqrt(bound)
        below, at, above = (twin(term, sign * step) for sign in (-1, 0, 1))
        assert (below - above) / (2 * step) == pytest.approx(gradient, abs=2e-3 * np.sqrt(bound))
        assert (below - 2 * at + above) / step**2 == pytest.approx(curvature, rel=5e-3)
        assert curvature < bound
    rise = soft_twins.cost(model, region, near.values) - at
    assert near.patches.cost(near.values) - found.cost == pytest.approx(rise, abs=1e-3)


def test_a_term_for_all_channels_gives_the_scores_of_one_for_each(model):
    source = a_source(model, free_spectrum=True)
    weights = np.ones((N_TERMS * len(model.layers), 1, 1))
    template = MatchedFilter.untuned(model.rows).tuned(np.ones(1), weights)
    near = around(model, source, TRACK_REACH, range(len(model.layers)))
    filters, jacobian = near.filters(template, source), near.jacobian(source)
    scores = partial(near.patches.scores, near.less([source]))

    def one_by_one(terms):
        return [Term(t.values * s[:, None, None].astype("f4")) for t in terms for s in t.spectra]

    twin = scores([*map(one_by_one, filters)], one_by_one(jacobian))
    for found, expected in zip(scores(filters, jacobian), twin, strict=True):
        assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * abs(expected).max())


def test_a_wide_patchs_score_is_the_slope_of_its_cost(model):
    source = a_source(model)
    near = around(model, source, layers=[1])
    patches, planet = near.patches.in_rows, near.values - near.less([source])
    score, slope = patches.scores(near.values, [[Term(planet)]], [Term(planet)])
    step = 0.01 / np.sqrt(slope.item())
    below, at, above = (
        soft_twins.cost(model, patches.regions[0], near.values + s * planet.astype(float), layer=1)
        for s in (-step, 0, step)
    )
    assert (above - below) / (2 * step) == pytest.approx(score[0], abs=2e-3 * np.sqrt(slope.item()))
    assert (below - 2 * at + above) / step**2 == pytest.approx(slope.item(), rel=5e-3)


@given(st.integers(5, 60), st.integers(5, 60), st.integers(4, 20))
def test_the_windows_add_up_to_one_at_every_pixel(ny, nx, step):
    grid, total = Grid(size=NARROW, step=step, shape=(ny, nx)), np.zeros((ny + 40, nx + 40))
    nodes = grid.nodes_between(0, np.inf)
    for node, window in zip(nodes, grid.windows(nodes), strict=True):
        y, x = int(node.imag) + ny // 2 + 20, int(node.real) + nx // 2 + 20
        total[np.ix_(y + grid.steps, x + grid.steps)] += window.reshape(2 * step - 1, -1)
    assert_allclose(total, np.pad(np.ones((ny, nx)), 20), atol=1e-12)


def test_a_gap_costs_its_row_or_its_pixels_whichever_is_less(empty):
    cube = np.array(empty.cube)
    cube[3, 19:22, 32:35] = np.nan
    with pytest.warns(UserWarning):
        model = model_of(replace(empty, cube=cube))
    index, flat = np.arange(41 * 41).reshape(41, 41), np.ones((1, 41 * 41))
    small = model.samples.presence(index[17:24, 30:37].reshape(1, -1), flat[:, :49])
    assert list(np.flatnonzero(~small.rows)) == [3]
    assert small.pixels.all()
    large = model.samples.presence(index.reshape(1, -1), flat)
    assert large.rows.all()
    assert_array_equal(large.pixels[0], ~model.rows.missing[0, :, 3])


def test_the_light_curves_gradient_sums_to_the_fluxs(model):
    source = a_source(model)
    near = around(model, source)
    near = replace(near, patches=near.patches.in_rows)
    whole = near.patches.equations(near.less([source]), near.jacobian(source.held()))
    by_frame, flux = near.by_frame(source), source.flux.mean()
    assert by_frame.gradient.sum() == pytest.approx(flux * whole.gradient[0], rel=1e-3)
    assert by_frame.curvature.sum() == pytest.approx(flux**2 * whole.curvature[0, 0], rel=1e-3)


def test_the_map_and_the_fit_give_one_score_and_one_response(model):
    rows = model.rows
    weights = np.array([[1, 0.4, -0.2, 0.1, 0.3], [4, 1, 2, -1, 0.5]])
    weights = np.resize(weights, (len(model.layers), N_TERMS))
    template = MatchedFilter.untuned(rows).tuned(np.ones(1), weights.reshape(-1, 1, 1))
    source, pixel = a_source(model, rows.unit, 8 - 5j, rigid=True), (12, 25)
    near = around(model, source, TRACK_REACH, range(len(model.layers)))
    filters, jacobian = near.filters(template, source), near.jacobian(source)
    values, slopes = near.patches.scores(near.values, filters, jacobian)
    sweep = model.sweep([[source.source]])
    scores = template.score(sweep.sums[0], rows.spectrum)
    assert values[0] == pytest.approx(scores[pixel], abs=0.05 * scores.std())
    response = template.score(sweep.responses[0], rows.spectrum)
    assert slopes.item() == pytest.approx(response[pixel], rel=0.01)
    faint = source.source.scaled(0.1 * scores.std() / response[pixel])
    raised, lowered = (
        template.score(
            model.with_rows(rows.without([faint.scaled(s)])).sweep().sums[0], rows.spectrum
        )
        for s in (-1, 1)
    )
    assert (raised - lowered)[pixel] / 2 == pytest.approx(0.1 * scores.std(), rel=0.03)


@pytest.mark.parametrize("kind", ["more rows than pixels", "references and weather"])
def test_angle_nodes_and_either_factorisation_give_the_sweep_of_the_rows(kind, monkeypatch):
    data, source = simulate(size=35, **KINDS[kind]), Source(8 - 5j, np.ones(1))

    def results():
        model = model_of(data)
        template, sweep = MatchedFilter.untuned(model.rows), model.sweep()
        sums = [
            *sweep.sums.reshape(-1, *sweep.sums.shape[2:]),
            *model.completed(model.sweep([[source]]), [[source], [source]]).responses[1],
        ]
        region = model.regions_along(np.array([source.point]), 1, [0])[0]
        return [template.score(each[None], np.ones(1)) for each in sums], sweep, region

    monkeypatch.setattr("vip_amat._sky.angle_nodes._WORTHWHILE", 0.9)
    monkeypatch.setattr("vip_amat._speckles.patches._ROWS_PER_PIXEL", 0)
    fast, fast_sweep, region = results()
    assert region.by_pixels and region.angle_nodes is not None
    monkeypatch.setattr("vip_amat._sky.angle_nodes._WORTHWHILE", 0)
    monkeypatch.setattr("vip_amat._speckles.patches._ROWS_PER_PIXEL", np.inf)
    slow, slow_sweep, region = results()
    assert not region.by_pixels and region.angle_nodes is None
    for ours, plain in zip(fast, slow, strict=True):
        assert np.linalg.norm(ours - plain) < 0.05 * np.linalg.norm(plain)  # as docs/method.md says
    ring = abs(distance((35, 35)) - 10) < 5
    assert_allclose(fast_sweep.variance[..., ring], slow_sweep.variance[..., ring], rtol=0.03)


def test_the_white_noise_follows_the_photons_into_each_speckle():
    data, rng = simulate(2, 81, rolls=(0, 10)), np.random.default_rng(0)
    light = 3e4 * ndimage.gaussian_filter(rng.normal(size=(81, 81)), 2) ** 2
    variance = 100 + 2 * light
    rows = model_of(replace(data, cube=rng.normal(light, np.sqrt(variance), (2, 81, 81)))).rows
    ratios = variance.ravel() * (measure_noise(rows, Runner(1)).pixel_gain / rows.unit) ** 2
    assert np.log(variance).std() > 0.9
    assert np.log(ratios).std() < 0.2
    assert np.median(ratios) == pytest.approx(1, abs=0.2)


def test_the_vectors_of_the_derotation_are_cubic_convolution(empty, monkeypatch):
    rows, rng = model_of(empty).rows, np.random.default_rng(0)
    pixels = rows.pixels.part(slice(700, 840))
    values, images = rng.normal(size=(1, 140, 24)).astype(np.float32), rng.normal(size=(1, 30, 31))

    def both():
        spread = rows.sky.spread(0 * values, pixels, images, -14 - 15j)
        return rows.sky.derotate_and_sum(values, pixels), spread

    compiled = both()
    monkeypatch.setattr(sky, "exchange", sky.exchange.py_func)
    monkeypatch.setattr(sky, "deposit", cubic._deposit_arrays)
    monkeypatch.setattr(sky, "read", cubic._read_arrays)
    for ours, plain in zip(compiled, both(), strict=True):
        assert_allclose(ours, plain, atol=1e-5)
    y, x = np.indices((4, 4))  # Keys's kernel is exact for a quadratic
    assert cubic._read_arrays((x * x + 3 * y).ravel(), 0, 4, 0.3, 0.6) == pytest.approx(1.69 + 4.8)


def test_a_row_with_a_gap_is_as_if_it_were_not_there(empty):
    cube = np.array(empty.cube)
    cube[[3, 4, 17], 8:16, 24:33] = np.nan
    with pytest.warns(UserWarning):
        model = model_of(replace(empty, cube=cube))
    near = around(model, a_source(model, point=8 - 8j))
    (region,), changed = near.patches.in_rows.regions, near.less([a_source(model, 3000)])
    assert 0 < np.mean((region.row_gain == 0).any(axis=1)) < 1
    ours, twins = (
        [cost(values) for values in (near.values, changed)]
        for cost in (
            lambda values: sum(each.cost for each in covariances(region, values)),
            lambda values: soft_twins.cost(model, region, values),
        )
    )
    assert np.diff(ours) == pytest.approx(np.diff(twins), rel=1e-3)


def test_a_patchs_prior_owes_nothing_to_its_own_sector(empty):
    model = model_of(empty)
    changed = model.rows.without([])
    changed.values[0].reshape(41, 41, -1)[18:23, 32:37] *= -1
    grid, nodes, before, _ = model.layers[0]
    after = measure_rings(Samples(changed), model.noise, grid, nodes, Runner(1))
    (ring, sector), rows = before.places(np.array([14 + 0j]))[0], slice(24)
    priors = [each.rings[ring].of_rows[..., rows, :] for each in (before, after)]
    assert_allclose(priors[1][sector], priors[0][sector], rtol=1e-4, atol=1e-3)
    assert not np.allclose(priors[1][sector - 2], priors[0][sector - 2], rtol=1e-4, atol=1e-3)


def test_tuning_finds_the_least_noisy_weights_without_the_noise_that_they_score():
    rng, covariance = np.random.default_rng(0), np.array([[1, 0.8], [0.8, 2]])
    noise = rng.multivariate_normal([0, 0], covariance, (40_000, 2)).T
    response = np.array([1, 0.2])
    points = rng.uniform(20, 30, 40_000) * np.exp(2j * np.pi * rng.random(40_000))
    weights = tune(noise, points, response[None], np.array([25.0]), fwhm=1)[1]
    best = np.linalg.solve(covariance, response)
    assert_allclose(
        weights.T, np.broadcast_to(best / (best @ response), weights.T.shape), atol=0.02
    )
    noise[1, 0, abs(np.angle(points, deg=True)) < 44] *= 9
    after = tune(noise, points, response[None], np.array([25.0]), fwhm=1)[1]
    assert_array_equal(after[:, 0], weights[:, 0])
    assert np.all(abs(after[1, 6]) < abs(weights[1, 6]) / 2)


def test_stacking_and_spreading_are_transposes(model):
    rows, rng = model.rows, np.random.default_rng(0)
    values = rng.normal(size=rows.values.shape).astype(np.float32)
    stacked = rows.sky.derotate_and_sum(values, rows.pixels)
    images = rng.normal(size=stacked.shape)
    spread = rows.sky.spread(np.zeros_like(values), rows.pixels, images, -20 - 20j)
    assert np.vdot(spread, values.astype(float)) == pytest.approx(
        np.vdot(stacked, images), rel=1e-4
    )


@pytest.mark.parametrize(("r", "theta"), [(10.3, 31.0), (18.6, 200.0)])
def test_painting_equals_vips_injection(empty, r, theta):
    rows = model_of(empty).rows
    theirs = inject(replace(empty, cube=np.zeros_like(empty.cube)), [(r, theta, 1.0)]).cube
    source = Source(r * np.exp(1j * np.radians(theta)), np.ones(1))
    ours = rows.sky.inject(np.zeros_like(rows.values), rows.pixels, [source])
    assert_allclose(ours[0].T.reshape(theirs.shape), theirs, atol=2e-3 * theirs.max())


@given(st.integers(1, 70), st.integers(0, 120), st.integers(0, 2**32 - 1))
def test_the_blocked_inverse_is_numpys(size, n_samples, seed):
    rng, which = np.random.default_rng(seed), np.array([1, 0, 1])
    samples = rng.normal(size=(3, 2, n_samples, size)) * np.geomspace(1, 100, n_samples)[:, None]
    samples = samples.astype(np.float32)
    # As a real prior does, this one takes the mean over time out.
    priors = rng.uniform(0.5, 2, (2, 2, 1, 1)) * np.eye(size) + 1e7
    gram = samples.swapaxes(2, 3).astype(float) @ samples + priors[which]
    expected, root = np.linalg.inv(gram), np.linalg.inv(np.linalg.cholesky(gram))
    found, log_det = inverse_and_log_det(samples, priors, which)
    assert_allclose(found, expected, atol=1e-6 * expected.max())
    assert log_det == pytest.approx(np.linalg.slogdet(gram)[1].sum())
    assert_allclose(inverse(gram, as_roots=True), root, atol=1e-6 * root.max())


@given(st.tuples(*[st.integers(1, 70)] * 3), st.booleans(), st.integers(0, 2**32 - 1))
def test_the_blocked_product_is_numpys(sizes, is_transposed, seed):
    rng, (height, depth, width) = np.random.default_rng(seed), sizes
    left = rng.standard_normal((2, rng.choice([1, 3]), height, depth), np.float32)
    left = left.swapaxes(2, 3).copy().swapaxes(2, 3) if is_transposed else left
    right = rng.standard_normal((2, rng.choice([1, 3]), depth, width), np.float32)
    np.full((2, 3, height, width), np.nan, np.float32)  # freed, for the product to be written on
    assert_allclose(times(left, right), left.astype(float) @ right, atol=1e-4)


@given(st.integers(1, 40), st.integers(0, 2**32 - 1))
def test_patches_are_gathered_and_scattered_as_numpy_would(n_rows, seed):
    rng = np.random.default_rng(seed)
    values, gain, scale = (rng.random(s, np.float32) for s in ((2, 7, n_rows), (3, 5), (3, n_rows)))
    index = rng.integers(9, size=gain.shape, dtype=np.int32)  # the last two pixels are dark
    factors = (gain[..., None] * scale[:, None])[:, None]
    found, total = np.full((3, 2, 5, n_rows), np.nan, np.float32), values.copy()
    padded = np.pad(values, [(0, 0), (0, 2), (0, 0)])
    gather(values, index, gain, scale, found)
    assert_allclose(found, padded[:, index].swapaxes(0, 1) * factors, rtol=1e-6)
    scatter(total, index, gain, scale, found)
    np.add.at(padded, np.s_[:, index], (found * factors).swapaxes(0, 1))
    assert_allclose(total, padded[:, :7], rtol=1e-5)


def test_responses_near_the_star_are_those_of_the_whole_field(model, monkeypatch):
    monkeypatch.setattr("vip_amat._speckles.model.CORE_REACH", 9)  # keeps every patch
    source, template = Source(5 - 2j, model.rows.spectrum), MatchedFilter.untuned(model.rows)
    near = abs(pixel_offsets(model.rows.shape) - source.point) < 2
    quick, whole = model.responses_within(6, [[source]]), model.sweep([[source]]).responses
    for pair in zip(quick[0], whole[0], strict=True):
        ours, plain = (template.score(each[None], model.rows.spectrum)[near] for each in pair)
        assert_allclose(ours, plain, atol=0.02 * plain.max())


def test_a_matrix_that_is_not_positive_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="not positive"):
        inverse(np.array([[[1.0, 2.0], [2.0, 1.0]]]))


@given(st.integers(2, 9), st.integers(2, 9), st.integers(0, 2**32 - 1))
def test_the_median_filter_is_scipys(ny, nx, seed):
    frames = np.random.default_rng(seed).integers(0, 6, (2, ny, nx)).astype(float)
    theirs = ndimage.median_filter(frames, (1, 3, 3), mode="mirror")
    assert_array_equal(cleaning.median_3x3(frames), theirs)
    for size in (5, 7):
        theirs = ndimage.median_filter(frames[0], size)
        assert_array_equal(cleaning.median_filter(frames[0], size), theirs)


@pytest.mark.parametrize(("size", "scale"), [(41, 0.6), (40, 0.93)])
def test_shrinking_equals_vips_rescaling(size, scale):
    from vip_hci.preproc import cube_rescaling

    frame = 0.5 ** ((distance((size, size), (28, 15)) / 3) ** 2)
    matrix = resampling.shrinker(size, scale)
    odd = np.pad(frame, (0, 41 - size))[None]
    theirs = cube_rescaling(odd, np.array([scale]), (20, 20))[0, :size, :size]
    assert_allclose(matrix @ frame @ matrix.T, theirs, atol=0.02 * theirs.max())


@given(st.floats(0.5, 40), st.floats(8, 1000))
def test_sigmas_follow_students_t(sigmas, dof):
    t = student_t(sigmas, dof)
    assert gaussian_sigmas(t, dof) == pytest.approx(sigmas)
    if sigmas < 5:
        assert stats.norm.isf(stats.t.sf(t, dof)) == pytest.approx(sigmas, abs=0.03)


def test_no_step_changes_its_arguments(small):
    model = model_of(small)
    rows, zone = model.rows, distance(model.rows.shape) > 5
    rows.values.flags.writeable = False
    before = rows.values.copy()
    fit = fit_scene(Field(rows=rows, zone=zone, on_data=zone, runner=Runner(1)))
    subtracted = fit.rows.values.copy()
    assert len(fit.sky.components) == 1
    assert np.median(without_outliers(fit).values - before) == pytest.approx(0, abs=1e-6)
    assert_array_equal(rows.values, before)
    assert_array_equal(fit.rows.values, subtracted)
