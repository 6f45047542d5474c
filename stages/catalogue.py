"""The stages, in running order, and the products.

The writer, the range checks and the tables of variables in docs/ all follow from the products' descriptions.
"""

from .aerosol.blue import screen_blue
from .aerosol.depth.pixels import gather_sunlight, select_dark_pixels
from .aerosol.depth.retrieval import retrieve_aerosol_depth
from .aerosol.depth.variables import AOD
from .aerosol.detection.detect import filter_aerosol, look_for_aerosol
from .aerosol.detection.thick_aerosol import set_aerosol_apart
from .aerosol.detection.variables import AEROSOL
from .background.atmosphere import model_atmosphere
from .background.clear_sky import model_clear_daylight, model_clear_sky
from .background.screening import screen
from .background.sounding import model_sounding_bands
from .background.surface import describe_surface, surface_optics
from .background.texture import measure_texture, select_texture_bands
from .base.thickness import estimate_base
from .base.variables import BASE
from .classes.classify import classify_pixels, measure_features
from .classes.learning import gather_learning_pixels
from .classes.variables import CLASSES
from .cover.cloud_summary import correct_parallax, set_cirrus_apart, summarise_clouds
from .cover.layers import count_cover, mark_layers
from .cover.variables import CELLS, GRID, LAYERS
from .cryosphere.ground import see_ground
from .cryosphere.ice import bin_ice, detect_ice, measure_ice
from .cryosphere.snow import map_snow
from .cryosphere.variables import ICE, SNOW
from .geometry.variables import GEOMETRY
from .geometry.viewing import locate_clouds, record_angles
from .height.retrieval import gather_height_inputs, select_anchors, solve_centres, solve_height
from .height.variables import HEIGHT
from .mask.bayes import consult_network, detect_cloud
from .mask.clear_reference import keep_clear_reference
from .mask.clear_sea import sum_clear_sea
from .mask.correction import correct_background, gather_mask_inputs, sum_departures
from .mask.samples import record_tests
from .mask.variables import MASK
from .optics.dcomp import retrieve_by_day
from .optics.microphysics import gather_cloudy_scene
from .optics.ncomp import retrieve_at_night
from .optics.variables import DCOMP, NCOMP
from .phase.cloud_network import estimate_clouds
from .phase.emissivity import compute_signature
from .phase.median_filter import filter_type
from .phase.quality import report_phase
from .phase.radiative_centre import find_centres
from .phase.type_tree import classify_type, run_type_tree, select_landscape
from .phase.variables import PHASE
from .solar_mask.perceptrons import detect_by_sunlight
from .solar_mask.variables import SOLAR_MASK

STAGES = (
    screen,
    record_angles,
    select_texture_bands,
    measure_texture,
    describe_surface,
    detect_by_sunlight,
    measure_features,
    classify_pixels,
    surface_optics,
    model_atmosphere,
    model_clear_sky,
    model_clear_daylight,
    model_sounding_bands,
    gather_mask_inputs,
    sum_departures,
    correct_background,
    consult_network,
    detect_cloud,
    set_aerosol_apart,
    screen_blue,
    look_for_aerosol,
    filter_aerosol,
    gather_sunlight,
    select_dark_pixels,
    retrieve_aerosol_depth,
    record_tests,
    sum_clear_sea,
    see_ground,
    map_snow,
    detect_ice,
    bin_ice,
    measure_ice,
    compute_signature,
    estimate_clouds,
    keep_clear_reference,
    run_type_tree,
    select_landscape,
    find_centres,
    classify_type,
    filter_type,
    report_phase,
    gather_height_inputs,
    solve_centres,
    select_anchors,
    solve_height,
    gather_cloudy_scene,
    retrieve_at_night,
    retrieve_by_day,
    estimate_base,
    gather_learning_pixels,
    mark_layers,
    count_cover,
    summarise_clouds,
    correct_parallax,
    set_cirrus_apart,
    locate_clouds,
)
PRODUCTS = {
    product.name: product
    for product in (
        MASK,
        PHASE,
        HEIGHT,
        BASE,
        NCOMP,
        DCOMP,
        LAYERS,
        CELLS,
        GRID,
        CLASSES,
        SOLAR_MASK,
        GEOMETRY,
        SNOW,
        ICE,
        AEROSOL,
        AOD,
    )
}
