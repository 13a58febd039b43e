from ._fit import CompanionFit, fit_companion
