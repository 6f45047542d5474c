"""The stages, in running order, and the products.

The writer, the range checks and the tables of variables in docs/ all follow from the products' descriptions.
"""

from . import (
    atmosphere,
    base,
    class_learning,
    classes,
    clear_sea,
    clear_sky,
    cloud_summary,
    dcomp,
    emissivity,
    height,
    layers,
    mask,
    mask_evidence,
    microphysics,
    ncomp,
    phase,
    radiative_centre,
    screening,
    solar_mask,
    surface,
    texture,
    type_tree,
    water_opacity,
)
from .noaa_products import BASE, DCOMP, HEIGHT, LAYERS, MASK, NCOMP, PHASE
from .research_products import CELLS, CLASSES, GRID, SOLAR_MASK

STAGES = (
    screening.screen,
    texture.measure_texture,
    surface.describe_surface,
    solar_mask.detect_by_sunlight,
    classes.measure_features,
    classes.classify_pixels,
    surface.surface_optics,
    atmosphere.model_atmosphere,
    clear_sky.model_clear_sky,
    clear_sky.model_clear_daylight,
    mask.detect_cloud,
    mask_evidence.record_tests,
    clear_sea.sum_clear_sea,
    emissivity.compute_signature,
    radiative_centre.select_landscape,
    radiative_centre.find_centres,
    type_tree.classify_type,
    phase.filter_type,
    water_opacity.expect_water_emissivity,
    height.gather_height_inputs,
    height.solve_centres,
    height.select_anchors,
    height.solve_height,
    microphysics.gather_cloudy_scene,
    ncomp.retrieve_at_night,
    dcomp.retrieve_by_day,
    base.estimate_base,
    class_learning.gather_learning_pixels,
    layers.mark_layers,
    layers.count_cover,
    cloud_summary.summarise_clouds,
    cloud_summary.correct_parallax,
    cloud_summary.set_cirrus_apart,
)
PRODUCTS = {
    product.name: product
    for product in (MASK, PHASE, HEIGHT, BASE, NCOMP, DCOMP, LAYERS, CELLS, GRID, CLASSES, SOLAR_MASK)
}
