import ast
import importlib
import inspect
import pkgutil
import re

import pytest

import adsorb_jax as aj


def test_the_public_names_are_deliberate_and_typed():
    promised = """AbstractIsotherm AbstractModel Accuracy AdsorbError AnalysisResult CampaignResult ComputationError
    DesignResult Domain FitResult InputError Option Prediction PredictionResult Problem Quantity Role SampleResult
    SimulationResult Status Study SweepResult analyze campaign design devices example fit load_result load_study
    load_table make_model models predict problem sample scorer simulate sweep write_report"""
    assert aj.__all__ == promised.split()
    assert all(getattr(aj, name).__name__ == name for name in aj.__all__)
    typed = [node.asname for node in ast.walk(ast.parse(inspect.getsource(aj))) if getattr(node, "asname", None)]
    assert sorted(typed) == aj.__all__


@pytest.mark.parametrize(
    ("module", "promised"),
    [
        (
            "adsorb_jax.plots",
            """analysis criterion curves equivalence front input_profiles outcomes posteriors predictions profiles
            regions residuals simulation sweep""",
        ),
        (
            "adsorb_jax.toolkit",
            """GAS_CONSTANT MOST_STATES TEMPERATURE USE_FORM AbstractBandedSystem AbstractIsothermModel
            AbstractMixture AbstractMixtureModel AbstractTemperatureLaw Alone AnalysisContext AnalysisOutput
            Bracket Case Columns DataShape Derived Estimated Findings Fitted Formula InitialState Kernels ModelFit
            Notice Profile Refinement ResultTable SingleSolute Sketch Start StepController StudyModel Subject
            Values VaryingValues as_typed banded_root conversion dissolved formula_system integrate
            integrate_banded integrate_following listing newton_bisection require require_loading rising_root
            split_concentration suggest sum_of_rows unit_ratio""",
        ),
        (
            "adsorb_jax.core",
            """AOptimality BoxHill BuzziFerraris BuzziFerrarisAll COptimality Compromise DOptimality DsOptimality
            EOptimality GOptimality HunterReiner IOptimality Information InformationGain LeastSquaresFit Noise
            OptimalWeights Robust Roth TOptimality directional_derivative fisher_information least_squares
            log_likelihood optimal_weights posterior_covariance sensitivity with_forward_sensitivities""",
        ),
        (
            "transport",
            """bet_surface bjh_radius calibration_line ideal_band particle_porosity particle_profiles peak_moments
            pycnometer_density separation_factor series_profile series_roots series_uptake short_time_profile
            short_time_uptake""",
        ),
        ("kinetics.polymerization", "ellipsoid_scenarios"),
    ],
    ids=lambda each: each.split()[0],
)
def test_the_other_public_names_are_deliberate(module, promised):
    found = importlib.import_module(module)
    assert found.__all__ == promised.split()
    assert [name for name in found.__all__ if not hasattr(found, name)] == []


def test_only_abstract_classes_and_errors_are_inherited_from():
    names = [each.name for each in pkgutil.walk_packages(aj.__path__, "adsorb_jax.") if "__main__" not in each.name]
    classes = {cls for name in names for _, cls in inspect.getmembers(importlib.import_module(name), inspect.isclass)}
    parents = {base for cls in classes for base in cls.__bases__ if base.__module__.startswith("adsorb_jax")}
    assert aj.AbstractModel in parents
    assert [each for each in parents if not re.match("Abstract|.*Error", each.__name__)] == []
