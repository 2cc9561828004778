"""The check of a map speaks of smooth fields and of specks of noise, and is otherwise quiet."""

import warnings

import geopandas as gpd
import numpy as np
import pytest
from libpysal import examples, graph
from scipy import sparse
from scipy.special import expit

import bayesfusion as bf

SHORT = {"chains": 1, "draws": 100, "warmup": 150, "thin": 2, "n_jobs": 1, "progress": False}
SIDE = 20
N = SIDE**2
LATTICE = bf.lattice_graph(SIDE, SIDE)
ROW, COLUMN = np.indices((SIDE, SIDE)).reshape(2, -1) / (SIDE - 1)
DISC = 1.0 * (np.hypot(ROW - 0.4, COLUMN - 0.5) < 0.3)
SLOPE = 6 * (ROW + COLUMN - 1)
KINDS = ["gaussian", "student", "se", "poisson", "negative_binomial", "trials", "gaps", "covariate"]


@pytest.fixture(scope="module")
def carolina():
    """The counties' graph, births over their mean, and centres."""
    counties = gpd.read_file(examples.get_path("sids2.shp"))
    births = counties["BIR74"].to_numpy()
    links = graph.Graph.build_contiguity(counties, rook=True).sparse
    return (
        links,
        births / births.mean(),
        np.array([shape.centroid.coords[0] for shape in counties.geometry]),
    )


def checked(links, family, y, seed=0, **given):
    """The fit, and the findings that failed."""
    model = bf.TLoHoMeans(links, family=family, random_state=seed, **SHORT)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = model.fit(y, **given).check()
    assert not table["finding"].str.contains("could not be computed").any(), table.to_dict()
    failed = table[table["verdict"] == "fails"]
    assert any(each.category is bf.ModelWarning for each in caught) == bool(len(failed))
    return model, (failed["finding"] + " " + failed["remedy"]).to_dict()


def observed(kind, field, seed):
    """The failures on data about a `field` that is in standard errors of one pixel, roughly."""
    rng = np.random.default_rng(seed)
    size = rng.uniform(0.5, 2, N)
    mean = 60 * size * np.exp(field / 8)
    x = rng.normal(size=N)
    gaps = np.where(rng.random(N) < 0.25, np.nan, 1)
    family, y, given = {
        "gaussian": ("gaussian", rng.normal(field), {}),
        "student": ("student", field + 0.8 * rng.standard_t(6, N), {}),
        "se": ("gaussian", rng.normal(field, size / 1.2), {"se": size / 1.2}),
        "poisson": ("poisson", rng.poisson(mean), {"exposure": size}),
        "negative_binomial": (
            "negative_binomial",
            rng.poisson(5 * mean * rng.gamma(100, 0.01, N)),
            {"exposure": size},
        ),
        "trials": ("binomial", rng.binomial(100, expit(field / 5)), {"trials": 100}),
        "gaps": ("poisson", rng.poisson(mean) * gaps, {"exposure": size}),
        "covariate": ("gaussian", rng.normal(field + 3 * x), {"covariates": x}),
    }[kind]
    return checked(LATTICE, family, y, seed, **given)[1]


def coverage(fit, truth):
    lower, upper = fit.interval().to_numpy().T
    return np.mean((lower <= truth) & (truth <= upper))


@pytest.mark.parametrize("kind", KINDS)
def test_a_slope_is_named_and_a_step_is_not(kind):
    assert "The field looks smooth" in observed(kind, SLOPE, 0)["flat regions"]
    assert observed(kind, 4 * DISC, 0) == {}


def test_a_cliff_does_not_hide_a_slope():
    assert "flat regions" in observed("gaussian", SLOPE + 50 * (ROW > 0.5), 0)


def test_a_slope_along_a_chain_is_named():
    y = np.random.default_rng(0).normal(np.linspace(0, 12, 600))
    assert "flat regions" in checked(bf.chain_graph(600), "gaussian", y)[1]


def test_false_alarms_are_rare_on_steps_of_any_height():
    heights = np.repeat([0, 1, 2, 10], 3)
    alarms = [observed("gaussian", height * DISC, seed) for seed, height in enumerate(heights)]
    assert sum(map(bool, alarms)) <= 1, alarms


def test_the_remedy_for_a_slope_restores_the_coverage():
    y = np.random.default_rng(0).normal(SLOPE)
    fit, failed = checked(LATTICE, "gaussian", y)
    assert "StructuredSparsity" in failed["flat regions"] and "sigma_" in failed["flat regions"]
    smooth = bf.StructuredSparsity(bf.Structure.graph(LATTICE), random_state=0, **SHORT)
    with warnings.catch_warnings(action="ignore"):  # of so short a chain
        smooth.fit(sparse.eye_array(N), y, se=fit.sigma_)
    assert coverage(fit, SLOPE) < 0.9 and coverage(smooth, SLOPE) > 0.95


def test_overdispersion_is_named_though_the_fit_makes_regions_of_it(carolina):
    links, births, _ = carolina
    found = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        y = rng.poisson(20 * births * rng.gamma(10, 0.1, 100))
        failed = checked(links, "poisson", y, seed, exposure=births)[1]
        assert "flat regions" not in failed
        found.append("negative_binomial" in failed.get("no overdispersion", ""))
    assert sum(found) >= 8
    assert checked(links, "negative_binomial", y, exposure=births)[1] == {}


def test_errors_that_are_too_small_are_named(carolina):
    links, births, _ = carolina
    se = births**-0.5
    y = np.random.default_rng(0).normal(0, 2 * se)
    assert "Leave out se" in checked(links, "gaussian", y, se=se)[1]["no overdispersion"]


def test_a_few_hot_spots_are_no_overdispersion():
    rate = np.where(np.arange(N) % 57 == 0, 60, 20)
    fit, failed = checked(LATTICE, "poisson", np.random.default_rng(0).poisson(rate))
    assert fit.n_clusters_ >= 8 and failed == {}


def test_most_false_regions_from_rates_of_unequal_populations_get_a_warning(carolina):
    """Two to four of about eleven go unnoticed, by the chains' seed. Without the specks, ten do."""
    links, births, _ = carolina
    split = silent = 0
    for seed in range(20):
        y = np.random.default_rng(seed).poisson(60 * births) / births
        fit, failed = checked(links, "gaussian", y, seed)
        split += fit.n_clusters_ > 1
        silent += fit.n_clusters_ > 1 and "exposure" not in failed.get("equal variance", "")
    assert split >= 8 and silent < split / 2


def test_the_borders_of_a_thin_map_are_no_unequal_variance(carolina):
    links, _, centres = carolina
    for seed, centre in enumerate(centres[::10]):
        distance = np.hypot(*(centres - centre).T)
        y = np.random.default_rng(seed).normal(12.0 * (distance <= np.quantile(distance, 0.12)))
        assert "equal variance" not in checked(links, "gaussian", y, seed)[1]


def test_a_noisy_patch_is_still_named():
    y = np.random.default_rng(0).normal(4 * DISC, np.where(COLUMN > 0.65, 3, 1))
    assert "equal variance" in checked(LATTICE, "gaussian", y)[1]


@pytest.mark.parametrize("chance", [0.03 + 0.1 * DISC, 0.2 + 0.6 * DISC, 0.9 * DISC])
def test_binary_pixels_without_events_are_no_separation(chance):
    for seed in range(3):
        y = np.random.default_rng(seed).random(N) < chance
        assert checked(LATTICE, "binomial", y, seed)[1] == {}


def test_a_covariate_that_separates_the_pixels_is_named():
    x = np.random.default_rng(0).normal(size=N)
    failed = checked(LATTICE, "binomial", x > 0, covariates=x)[1]
    assert "a covariate predicts y perfectly" in failed["the prior does not decide"]


@pytest.mark.parametrize("links", [np.zeros((3, 3)), bf.chain_graph(3)])
def test_the_smallest_maps_can_be_checked(links):
    checked(links, "gaussian", [0.0, 0.3, 9.0])
    checked(links, "poisson", [0, np.nan, 90])
