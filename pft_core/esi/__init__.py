"""The Emphysema Severity Index (Occhipinti et al. 2019), in an open reading of the method."""

from pft_core.esi.index import Esi, EsiOptions, esi_five_point, esi_from_curve

__all__ = ["Esi", "EsiOptions", "esi_five_point", "esi_from_curve"]
