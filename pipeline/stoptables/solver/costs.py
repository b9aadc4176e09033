"""The terms of a loss, as `evaluate/worth.py` asks for them."""

from stoptables.solver.losses import terms as terms
