"""The paper's COVID-19 study: county counts to a panel of CDC transmission levels."""

from stcp_jax.data.covid.recipe import covid_groups, covid_panel, covid_table

__all__ = ["covid_groups", "covid_panel", "covid_table"]
