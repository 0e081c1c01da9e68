"""Ipopt's option names, translated in one place for both front doors."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from meritlag.options.fields import OPTION_NAMES, nearest_name

_SAME = """
    tol constr_viol_tol dual_inf_tol compl_inf_tol acceptable_tol acceptable_iter
    acceptable_constr_viol_tol acceptable_dual_inf_tol acceptable_compl_inf_tol
    acceptable_obj_change_tol max_iter max_cpu_time max_wall_time diverging_iterates_tol
    nlp_lower_bound_inf nlp_upper_bound_inf obj_scaling_factor limited_memory_max_history
    print_level output_file mu_init mu_target bound_push bound_frac slack_bound_push
    slack_bound_frac warm_start_bound_push warm_start_bound_frac warm_start_slack_bound_push
    warm_start_slack_bound_frac warm_start_mult_bound_push derivative_test
    derivative_test_tol point_perturbation_radius
"""
# maxit and outlev are the synonyms of Ipopt's AMPL driver, which is what Pyomo runs.
_RENAMED = {name: name for name in _SAME.split()} | {"maxit": "max_iter", "outlev": "print_level"}

_CHOICES: dict[str, tuple[str, dict[str, Any]]] = {
    "hessian_approximation": ("hessian", {"exact": "exact", "limited-memory": "lbfgs"}),
    "warm_start_init_point": (
        "warm_start",
        {"yes": True, "no": False, "true": True, "false": False},
    ),
    "nlp_scaling_method": (
        "auto_scale",
        {"gradient-based": True, "equilibration-based": True, "user-scaling": False, "none": False},
    ),
}

# Ipopt 3.14's options without a counterpart. A trailing * stands for a whole family.
_IGNORED = """
    accept_after_max_steps accept_every_trial_step adaptive_mu_* alpha_for_y alpha_for_y_tol
    alpha_min_frac alpha_red_factor barrier_tol_factor bound_mult_*
    bound_relax_factor check_derivatives_for_naninf chi_* constr_mult_*
    constraint_violation_norm_type corrector_* debug_print_level delta delta_y_max dependency_*
    derivative_test_* epsilon_c eta_* evaluate_orig_obj_at_resto_trial
    expect_infeasible_problem expect_infeasible_problem_* fast_des_fact fast_step_computation
    file_append file_print_level filter_* findiff_perturbation first_hessian_perturbation
    fixed_mu_oracle fixed_variable_treatment gamma_* grad_f_constant gradient_approximation
    halt_on_ampl_error hessian_approximation_space hessian_constant honor_original_bounds hsllib
    inf_pr_output jac_c_constant jac_d_constant jacobian_* kappa_* least_square_init_*
    limited_memory_aug_solver limited_memory_init* limited_memory_max_skipping
    limited_memory_special_for_resto limited_memory_update_type line_search_method
    linear_scaling_on_demand linear_solver linear_system_scaling ma27_* ma28_* ma57_* ma77_*
    ma86_* ma97_* magic_steps max_filter_resets max_hessian_perturbation max_refinement_steps
    max_resto_iter max_soc max_soft_resto_iters mehrotra_algorithm min_alpha_primal
    min_hessian_perturbation min_refinement_steps mu_allow_fast_monotone_decrease
    mu_linear_decrease_factor mu_max mu_max_fact mu_min mu_oracle mu_strategy
    mu_superlinear_decrease_power mult_diverg_* mumps_* neg_curv_test_* never_use_*
    nlp_scaling_constr_target_gradient nlp_scaling_max_gradient nlp_scaling_min_value
    nlp_scaling_obj_target_gradient nu_inc nu_init num_linear_variables obj_max_inc
    pardiso* pen_* penalty_init_* penalty_max penalty_update_* perturb_*
    piecewisepenalty_* print_advanced_options print_frequency_*
    print_info_string print_options_* print_timing_statistics print_user_options
    quality_function_* recalc_y recalc_y_feas_tol replace_bounds required_infeasibility_reduction
    residual_* resto resto.* resto_* rho s_max s_phi s_theta sigma_max sigma_min skip_corr_*
    skip_finalize_solution_call slack_move soc_method soft_resto_* spral_* start_with_resto tau_min
    theta_* timing_statistics tiny_step_* vartheta wantsol
    warm_start_entire_iterate warm_start_mult_init_max warm_start_same_structure
    warm_start_target_mu watchdog_* wsmp_*
"""
_IGNORED_FAMILIES = tuple(name[:-1] for name in _IGNORED.split() if name.endswith("*"))
# The first names a file of further options. The second drops a banner, and there is none.
_HEEDED = (*_RENAMED, *_CHOICES, "option_file_name", "sb")
_IPOPT_NAMES = (*_HEEDED, *(name for name in _IGNORED.split() if "*" not in name))


def has_effect(name: str) -> bool:
    """Say whether meritlag does what this option of Ipopt's asks."""
    return name in _HEEDED


def from_ipopt(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return meritlag's options for those of Ipopt's that have a counterpart; drop the rest."""
    translated = {}
    for name, value in options.items():
        if name in _RENAMED:
            translated[_RENAMED[name]] = value
        elif name in _CHOICES:
            counterpart, meanings = _CHOICES[name]
            if (word := str(value).lower()) not in meanings:
                allowed = ", ".join(map(repr, meanings))
                raise ValueError(f"Option {name!r} must be one of {allowed}, not {value!r}.")
            translated[counterpart] = meanings[word]
    return translated


def from_mixed(options: Mapping[str, Any], callers_own: Collection[str] = ()) -> dict[str, Any]:
    """Return meritlag's options from its own and Ipopt's together. Its own win a conflict.

    A name is refused unless it is either solver's, or one that the caller acts on itself.
    """
    for name in options:
        is_known = name in OPTION_NAMES or name in callers_own or name in _IPOPT_NAMES
        if not (is_known or str(name).startswith(_IGNORED_FAMILIES)):
            known = (*OPTION_NAMES, *callers_own, *_IPOPT_NAMES)
            raise ValueError(f"Unknown option {name!r}.{nearest_name(name, known)}")
    return from_ipopt(options) | {name: options[name] for name in options if name in OPTION_NAMES}
