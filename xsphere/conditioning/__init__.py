"""A Gaussian field given its values at stations: what likelihoods, kriging and simulation share.

Points here are rows of a unit vector followed by the covariates that a drift or a model needs.
"""
