"""Values spread along the cortex, and do not jump across a sulcus."""

import numpy as np
import pandas as pd

from bids_app.anatomy.surface import spreading, vertex_regions, vertices
from bids_app.anatomy.template import fsaverage
from bids_app.numerics.geometry.geodesics import geodesic_distances, step_lengths
from bids_app.numerics.geometry.meshes import Mesh
from bids_app.simulate.brains import on_crowns

ABOVE_THE_FISSURE = {"precentral", "postcentral", "parsopercularis"}


def reached_regions(points, label, kind="ecog"):
    sensors = pd.DataFrame(points, columns=list("xyz")).assign(type=kind, desikan=label, hemisphere="L")
    return set(vertex_regions()[spreading(sensors, 10).sum(axis=1) > 0])


def test_distances_on_a_sphere_are_those_of_great_circles(rng):
    sphere = Mesh(70 * fsaverage().sphere["L"].vertices, fsaverage().sphere["L"].faces)
    places = sphere.locate(sphere.vertices[:50] + rng.normal(0, 1, (50, 3)))
    found = geodesic_distances(sphere, step_lengths(sphere), places, 20)
    exact = 70 * np.arccos(np.clip(places.on(sphere) @ sphere.vertices.T / 70**2, -1, 1))
    is_within = (exact > 5) & (exact < 18)
    errors = found[is_within] / exact[is_within] - 1
    assert np.percentile(np.abs(errors), 99) < 0.1 and errors.mean() < 0.03
    assert np.isinf(found[exact > 20.3]).all()


def test_a_strip_on_the_superior_temporal_gyrus_does_not_reach_across_the_sylvian_fissure():
    along = np.linspace(-5, -30, 6)
    strip = on_crowns("L", np.column_stack([np.full(6, -66), along, 4 - 0.33 * along]), "superiortemporal")
    is_close = np.linalg.norm(vertices()[:, None] - strip, axis=2).min(axis=1) < 10
    assert ABOVE_THE_FISSURE & set(vertex_regions()[is_close])
    assert not ABOVE_THE_FISSURE & reached_regions(strip, "superiortemporal")


def test_a_depth_contact_in_the_fissure_takes_the_bank_of_its_label():
    point = [[-58.0, -12, 8]]
    assert not ABOVE_THE_FISSURE & reached_regions(point, "superiortemporal", "seeg")
    assert "superiortemporal" not in reached_regions(point, "postcentral", "seeg")


def test_a_contact_far_from_the_cortex_reaches_none():
    assert not reached_regions([[-95.0, -20, 4]], "superiortemporal")
