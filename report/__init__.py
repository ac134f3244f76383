"""Figures, the HTML report and the GeoPackage of a fit, and a look at the counts before any fit.

Every ``plot_*`` function returns a matplotlib figure and leaves pyplot's state alone.
"""

from .exploration import Exploration, explore
from .figures.checks import plot_comparison, plot_interval_widths, plot_pit, plot_rank, plot_trace
from .figures.curves import (
    functional_outliers,
    plot_areas,
    plot_functional_boxplot,
    plot_interaction,
    plot_trends,
)
from .figures.maps import (
    plot_crude_rates,
    plot_crude_ratios,
    plot_exceedance,
    plot_graph,
    plot_risks,
    plot_spatial_pattern,
)
from .figures.parameters import (
    plot_correlations,
    plot_covariates,
    plot_induced_correlation,
    plot_prior_posterior,
    plot_shares,
)
from .figures.priors import plot_pc_priors
from .figures.raw_counts import (
    plot_covariate_correlations,
    plot_crude_correlations,
    plot_crude_trends,
    plot_moran,
    write_check_figures,
)
from .figures.terms import plot_term
from .geopackage import write_geopackage
from .pages.fit import write_report
from .pages.validation import write_validation

__all__ = [
    "Exploration",
    "explore",
    "functional_outliers",
    "plot_areas",
    "plot_comparison",
    "plot_correlations",
    "plot_covariate_correlations",
    "plot_covariates",
    "plot_crude_correlations",
    "plot_crude_rates",
    "plot_crude_ratios",
    "plot_crude_trends",
    "plot_exceedance",
    "plot_functional_boxplot",
    "plot_graph",
    "plot_induced_correlation",
    "plot_interaction",
    "plot_interval_widths",
    "plot_moran",
    "plot_pc_priors",
    "plot_pit",
    "plot_prior_posterior",
    "plot_rank",
    "plot_risks",
    "plot_shares",
    "plot_spatial_pattern",
    "plot_term",
    "plot_trace",
    "plot_trends",
    "write_check_figures",
    "write_geopackage",
    "write_report",
    "write_validation",
]
