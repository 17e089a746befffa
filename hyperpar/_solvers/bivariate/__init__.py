"""Pairs of linear responses with correlated effects and correlated noise."""
