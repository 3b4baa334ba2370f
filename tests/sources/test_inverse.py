"""The inverse agrees with MNE's, respects the cleaning, and gives signs that mean the same everywhere."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.sources import caps
from bids_app.anatomy.montages import standard_positions
from bids_app.preprocess.splines import interpolation
from bids_app.results import Notes
from bids_app.sources.filters import source_filters
from bids_app.sources.forward import lead_field
from bids_app.sources.heads import template_head
from bids_app.sources.inverse import REGULARIZATION, eloreta, whitener
from bids_app.sources.regions import region_axes, region_names, region_table

CAP = standard_positions(caps()[64])


def weights_of(mixing, cap=CAP):
    return source_filters(cap, mixing, Notes()).weights


def assert_close(actual, expected, share=1e-5):
    np.testing.assert_allclose(actual, expected, atol=share * np.abs(expected).max(), rtol=0)


def field_of_regions(cap):
    """Return the potentials (electrodes, regions) of each region's current along its axis."""
    patches = template_head().patches
    facing = (patches.normals * region_axes()[patches.regions]).sum(axis=1) * patches.areas
    field = np.einsum("epx,px,p->ep", lead_field(template_head(), cap), patches.normals, facing)
    return field @ np.eye(68)[patches.regions]


def test_eloreta_agrees_with_mne(rng):
    info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 100.0, "eeg")
    evoked = mne.EvokedArray(np.eye(32), info).set_montage("biosemi32").set_eeg_reference(projection=True)
    sphere = mne.make_sphere_model("auto", "auto", evoked.info)
    points = {"rr": sphere["r0"] + rng.uniform(-0.04, 0.04, (150, 3)), "nn": np.tile([0, 0, 1.0], (150, 1))}
    forward = mne.make_forward_solution(evoked.info, None, mne.setup_volume_source_space(pos=points), sphere)
    noise = mne.make_ad_hoc_cov(evoked.info)
    operator = mne.minimum_norm.make_inverse_operator(evoked.info, forward, noise, loose=1, depth=None)
    expected = mne.minimum_norm.apply_inverse(evoked, operator, REGULARIZATION, "eLORETA", pick_ori="vector")

    whitening = whitener(np.eye(32))
    inverse, _ = eloreta((whitening @ forward["sol"]["data"]).reshape(31, -1, 3))
    assert_close(inverse @ whitening, expected.data, 1e-4)


@settings(deadline=None, max_examples=30, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(3, 10), st.integers(0, 5))
def test_whitening_leaves_white_noise_and_nothing_of_the_reference(seed, rank, n_redundant):
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(rank + n_redundant, rank)) @ rng.normal(size=(rank, 12))
    kept = whitener(mixing) @ mixing
    np.testing.assert_allclose(kept @ kept.T, np.eye(rank - 1), atol=1e-6)
    np.testing.assert_allclose(kept.sum(axis=1), 0, atol=1e-6)


def test_the_reference_does_not_matter():
    average, to_one = np.eye(64) - 1 / 64, np.eye(64) - np.eye(64)[5]
    assert_close(weights_of(average) @ average, weights_of(np.eye(64)))
    assert_close(weights_of(to_one) @ to_one, weights_of(np.eye(64)))


def test_interpolated_channels_add_nothing():
    mixing = np.vstack([np.eye(60), interpolation(CAP[:60], CAP[60:])])
    mixing -= mixing.mean(axis=0)
    filters = source_filters(CAP, np.pad(mixing, [(0, 0), (0, 4)]), Notes())
    assert (filters.details.source_rank, filters.details.source_electrodes) == (59, 60)
    assert_close(filters.weights @ mixing, weights_of(np.eye(60), CAP[:60]))


def test_removed_components_are_removed_from_the_lead_field(rng):
    """What is removed here is much of two regions' own fields, so that ignoring it would distort them."""
    field = field_of_regions(CAP)
    field -= field.mean(axis=0)
    patterns = field[:, [26, 60]] / field[:, [26, 60]].std(axis=0) + rng.normal(0, 0.2, (64, 2))
    patterns -= patterns.mean(axis=0)
    mixing = (np.eye(64) - patterns @ np.linalg.pinv(patterns)) @ (np.eye(64) - 1 / 64)
    filters = source_filters(CAP, mixing.astype(np.float32), Notes())
    assert filters.details.source_rank == 61
    informed = ((filters.weights @ mixing @ field) ** 2).sum(axis=0)
    ignorant = ((weights_of(np.eye(64)) @ mixing @ field) ** 2).sum(axis=0)
    for region in (26, 60):
        assert informed[region, region] > 2 * ignorant[region, region]


@pytest.mark.parametrize("size", [64, 32, 19])
def test_a_current_along_a_regions_axis_is_positive_with_any_cap(size):
    cap = standard_positions(caps()[size])
    assert (np.diag(weights_of(np.eye(size), cap)[0] @ field_of_regions(cap)) > 0).all()


def test_mirrored_potentials_give_the_other_hemisphere_the_same_sign():
    partners = np.linalg.norm(CAP[:, None] - CAP * [-1, 1, 1], axis=2).argmin(axis=1)
    signed, field = weights_of(np.eye(64))[0], field_of_regions(CAP)
    assert (np.diag(signed[34:] @ field[partners, :34]) > 0).all()


def test_the_regions_are_named_and_placed_as_contacts_are():
    table = region_table()
    assert len(table) == 68
    assert "L precentral" in region_names()
    assert list(table["desikan"][:34]) == list(table["desikan"][34:])
    assert ((table["x"] < 0) == (table["hemisphere"] == "L")).all()
