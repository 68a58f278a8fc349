from .bounds.coverage import compute_sensitivity_map, tabulate_sensitivity
from .bounds.dipole import compute_dipole_crb
from .bounds.maps import MontageComparison, compare_montages, compute_crb_map
from .bounds.mismatch import ConductivityMismatch, simulate_conductivity_mismatch
from .bounds.result import DipoleBound
from .bounds.tensors import ForwardSpread, compute_dti_forward_spread
from .commands.registration import register
from .commands.system import sys_info
from .covariance.background import (
    make_distance_covariance,
    make_random_dipole_covariance,
)
from .covariance.compute import (
    compute_kronecker_covariance,
    compute_shrinkage_covariance,
)
from .covariance.crb import compute_covariance_crb
from .covariance.result import KroneckerCovariance
from .dti.crb import compute_dti_crb
from .dti.result import DiffusionCRB
from .dti.schemes import SchemeComparison, compare_gradient_schemes
from .epilepsy.lesion import LesionComparison, compare_dipoles_to_lesion
from .epilepsy.patch import simulate_epileptic_patch
from .epilepsy.plot_patch import plot_epileptic_patch
from .epilepsy.populations import simulate_neural_mass
from .epilepsy.spikes import SpikeSelection, select_spikes
from .exchange.export_forward import export_forward
from .exchange.import_forward import import_forward
from .forward.compare.compare import (
    ForwardComparison,
    SensorComparison,
    compare_forward,
)
from .forward.dipole import make_forward_dipole
from .forward.from_gain import forward_from_gain
from .forward.grid import setup_volume_source_space
from .forward.lead_field import LeadField, read_lead_field
from .forward.make import make_forward_solution, make_lead_field
from .forward.sensitivity.derivatives import compute_gain_derivative
from .forward.sensitivity.sweep import sweep_conductivity
from .forward.simulate import simulate_raw
from .ieeg.noise import make_ad_hoc_cov
from .ieeg.picking import pick_types_forward
from .ieeg.reference import set_ieeg_reference
from .ieeg.study import ImplantStudy, compute_implant_study
from .implants.add_grids import group_contacts
from .inverse.beamformer.make import make_constrained_beamformer
from .inverse.dipoles.conductivity import ConductivityFit, fit_conductivity
from .inverse.dipoles.fixed import fit_dipole_moments, fit_fixed_dipoles
from .inverse.dipoles.moving import fit_dipole
from .inverse.dipoles.music import music
from .io.electrodes import read_electrodes
from .models.adapt import make_fem_model
from .models.base import HeadModel
from .models.ellipsoid import EllipsoidModel
from .models.fem import FEMModel
from .models.io import read_head_model
from .models.make.ellipsoid import make_ellipsoid_model
from .models.make.ellipsoid_fit import fit_ellipsoid_model
from .models.make.mesh import make_fem_model_from_mesh
from .models.make.segmentation import make_fem_model_from_segmentation
from .models.make.subject import make_fem_model_from_subject
from .models.make.template import make_template_model
from .pipeline.use import use_in_pipeline
from .report.add import add_to_report
from .roi.activation import (
    ActivationIndex,
    average_activation_indices,
    roi_activation_index,
)
from .roi.atlas import ProbabilisticAtlas, read_probabilistic_atlas
from .roi.evaluation import ROILocalization, evaluate_roi_localization
from .roi.filters import apply_roi_filter, extract_roi_time_course
from .stimulation.calibrate import StimulationFit, fit_conductivity_from_stimulation
from .stimulation.compute import Stimulation, compute_stimulation
from .subjects.bem import make_bem_surfaces
from .subjects.example import write_example_subject
from .subjects.from_t1 import make_subject
from .subjects.template import make_template_subject
from .tissues.conductivity import Anisotropy
from .uncertainty.description import Uncertainty
from .uncertainty.region import ConfidenceRegion

__version__: str

__all__ = [
    "ActivationIndex",
    "Anisotropy",
    "ConductivityFit",
    "ConductivityMismatch",
    "ConfidenceRegion",
    "DiffusionCRB",
    "DipoleBound",
    "EllipsoidModel",
    "FEMModel",
    "ForwardComparison",
    "ForwardSpread",
    "HeadModel",
    "ImplantStudy",
    "KroneckerCovariance",
    "LeadField",
    "LesionComparison",
    "MontageComparison",
    "ProbabilisticAtlas",
    "ROILocalization",
    "SchemeComparison",
    "SensorComparison",
    "SpikeSelection",
    "Stimulation",
    "StimulationFit",
    "Uncertainty",
    "add_to_report",
    "apply_roi_filter",
    "average_activation_indices",
    "compare_dipoles_to_lesion",
    "compare_forward",
    "compare_gradient_schemes",
    "compare_montages",
    "compute_covariance_crb",
    "compute_crb_map",
    "compute_dipole_crb",
    "compute_dti_crb",
    "compute_dti_forward_spread",
    "compute_gain_derivative",
    "compute_implant_study",
    "compute_kronecker_covariance",
    "compute_sensitivity_map",
    "compute_shrinkage_covariance",
    "compute_stimulation",
    "evaluate_roi_localization",
    "export_forward",
    "extract_roi_time_course",
    "fit_conductivity",
    "fit_conductivity_from_stimulation",
    "fit_dipole",
    "fit_dipole_moments",
    "fit_ellipsoid_model",
    "fit_fixed_dipoles",
    "forward_from_gain",
    "group_contacts",
    "import_forward",
    "make_ad_hoc_cov",
    "make_bem_surfaces",
    "make_constrained_beamformer",
    "make_distance_covariance",
    "make_ellipsoid_model",
    "make_fem_model",
    "make_fem_model_from_mesh",
    "make_fem_model_from_segmentation",
    "make_fem_model_from_subject",
    "make_forward_dipole",
    "make_forward_solution",
    "make_lead_field",
    "make_random_dipole_covariance",
    "make_subject",
    "make_template_model",
    "make_template_subject",
    "music",
    "pick_types_forward",
    "plot_epileptic_patch",
    "read_electrodes",
    "read_head_model",
    "read_lead_field",
    "read_probabilistic_atlas",
    "register",
    "roi_activation_index",
    "select_spikes",
    "set_ieeg_reference",
    "setup_volume_source_space",
    "simulate_conductivity_mismatch",
    "simulate_epileptic_patch",
    "simulate_neural_mass",
    "simulate_raw",
    "sweep_conductivity",
    "sys_info",
    "tabulate_sensitivity",
    "use_in_pipeline",
    "write_example_subject",
]
