"""Families of models: their derivatives' inputs, their DNS, and the search for the best one."""
