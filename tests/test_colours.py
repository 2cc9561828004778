"""Colour scales, and the axis of a line, on values that would mislead a careless one."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import bayesfusion as bf
from bayesfusion._graphs.adjacency import as_graph
from bayesfusion._plots.colours import colour_scale
from bayesfusion._plots.graph import plot_on_graph

POSITIVE = (0, np.inf)
NOISE = np.random.default_rng(0).normal(0, 0.002, 400)
REGIONS = np.repeat([-1.0, 0.0, 0.0, 2.0], 100) + NOISE


def scale_of(values, half_width=0.2, **options):
    return colour_scale(values, values + np.array([[-half_width], [half_width]]), **options)


def with_values(values, changes):
    return np.r_[changes, values[len(changes) :]]


def redness(scale, values):
    colours = scale.cmap(scale.norm(np.asarray(values, float)))
    return colours[:, 0] - colours[:, 2]


def test_two_hues_only_for_values_on_both_sides_of_a_centre():
    both = scale_of(REGIONS, centre=0.0)
    assert np.sign(redness(both, [-1, 0, 1]).round(1)).tolist() == [-1, 0, 1]
    assert both.norm.vmin == REGIONS.min() and both.norm.vmax == REGIONS.max()
    for shift, centre, sign in (5, 0.0, 1), (-5, 0.0, -1), (0, None, 1):
        one = scale_of(REGIONS + shift, centre=centre)
        assert (sign * redness(one, np.linspace(-1, 2, 50) + shift) > -0.02).all()


@pytest.mark.parametrize("centre", [None, 0.02, -1.0])
@pytest.mark.parametrize("values", [[0.01, 0.02, 0.9], [0.0], [1.0, 1.0], [np.nan], [np.inf, 0.5]])
def test_the_scale_stays_within_the_bounds(values, centre):
    scale = scale_of(np.array(values), centre=centre, bounds=(0, 1))
    assert 0 <= scale.norm.vmin < scale.norm.vmax <= 1


@pytest.mark.parametrize("wild", [[50], [-50], [50, -80], [50, 50, 1000]])
def test_wild_areas_are_left_off_and_marked(wild):
    scale = scale_of(with_values(REGIONS, wild), centre=0.0)
    assert scale.norm.vmin > -1.1 and scale.norm.vmax < 2.1
    assert scale.above == (max(wild) if max(wild) > 0 else None)
    assert scale.below == (min(wild) if min(wild) < 0 else None)
    assert scale.cmap(scale.norm(50.0)) != scale.cmap(1.0)


@pytest.mark.parametrize("bright", [[5], [5, 5, 5, 5], [1, 4, 5, 6], [-3, 40]])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_sparse_image_keeps_the_scale_for_its_bright_pixels(bright, noise):
    scale = scale_of(with_values(noise * NOISE, bright), 0.2 * noise, centre=0.0)
    assert scale.norm.vmax == max(bright) and scale.above is None and scale.below is None


def test_a_whole_region_is_never_left_off():
    assert scale_of(with_values(REGIONS, [50] * 20), centre=0.0).norm.vmax == 50


@pytest.mark.parametrize(("noise", "half_width"), [(1, 0.2), (1e-13, 0.0)])
def test_one_region_has_one_colour(noise, half_width):
    values = 3 + noise * NOISE
    assert np.ptp(scale_of(values, half_width, centre=3.0).norm(values)) < 0.05


def test_rates_of_many_sizes_get_a_logarithmic_scale():
    rates = np.repeat([1e-5, 1e-4, 1e-3, 1e-2], 25)
    scale = scale_of(rates, 1e-4, centre=1e-3, bounds=POSITIVE)
    assert isinstance(scale.norm, LogNorm) and abs(redness(scale, [1e-3])[0]) < 0.03
    for values, bounds in (rates, (-np.inf, np.inf)), (90 * rates, (0, 1)), (rates + 1, POSITIVE):
        assert not isinstance(colour_scale(values, bounds=bounds).norm, LogNorm)


def test_bounds_have_to_be_in_order():
    with pytest.raises(ValueError, match="bounds"):
        colour_scale(REGIONS, bounds=(1, 0))


def test_the_colour_bar_says_what_lies_beyond_it():
    values = with_values(REGIONS, [50, np.nan])
    ax = Figure().subplots()
    plot_on_graph(as_graph(bf.lattice_graph(20, 20)), values, None, ax=ax, title="rate")
    bar = ax.figure.axes[-1]
    assert [text.get_text() for text in bar.texts] == ["to 50"] and bar.get_ylabel() == "rate"


def test_probabilities_can_have_their_whole_range():
    options = {"centre": 0.5, "bounds": (0, 1), "whole_range": True, "ax": Figure().subplots()}
    ax = plot_on_graph(as_graph(bf.lattice_graph(20, 20)), 0.6 + NOISE, None, **options)
    assert ax.images[0].get_clim() == (0, 1)


def test_one_wide_interval_does_not_flatten_a_line():
    core = REGIONS + np.array([[-0.1], [0.1]])
    band = REGIONS + np.array([[-0.3], [0.3]])
    band[1, 7] = 100
    chain = as_graph(bf.chain_graph(400))
    ax = plot_on_graph(chain, REGIONS, REGIONS > 1, band=band, core=core, ax=Figure().subplots())
    low, high = ax.get_ylim()
    assert -2 < low < -1.3 and 2.3 < high < 3
    ax.plot([0], [10.0])  # what a user adds still widens the axis
    assert ax.get_ylim()[1] > 10
