"""The runs, figures and claims behind reproduce_paper.py."""
