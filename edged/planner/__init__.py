"""The two-day plan: `formulation` states the problem, `solve` answers it, and `review` makes the answer a plan.

The daemon formulates and reviews in its own process, so only what `solve` calls may import numpy or cvxpy.
"""
