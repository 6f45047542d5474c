"""One step of optimal estimation, for a state and a measurement of three parts each."""

from typing import NamedTuple

from .kernel import kernel
from .lanes import where
from .matrices import Matrix, Vector, add_scaled, add_scaled_matrix, apply, dot, product, symmetric_inverse, transposed


class Update(NamedTuple):
    step: Vector
    precision: Matrix
    covariance: Matrix
    cost: float  # before the step


@kernel
def gauss_newton(misfit: Vector, jacobian: Matrix, weight: Matrix, to_prior: Vector, prior_precision: Matrix) -> Update:
    """The step Sx (K' Sy^-1 (y - f) + Sa^-1 (xa - x)), with Sx^-1 = Sa^-1 + K' Sy^-1 K.

    Wolf et al. 2013, slides "Optimal Estimation Description" and "Mathematical Description: Diagnostics".
    The first leaves the prior's term outside Sx, which is a misprint.
    """
    weighted, pull = product(transposed(jacobian), weight), apply(prior_precision, to_prior)
    precision = add_scaled_matrix(prior_precision, 1.0, product(weighted, jacobian))
    covariance = symmetric_inverse(precision)
    step = apply(covariance, add_scaled(apply(weighted, misfit), 1.0, pull))
    return Update(step, precision, covariance, dot(misfit, apply(weight, misfit)) + dot(to_prior, pull))


@kernel
def overreach(step: Vector, largest: Vector) -> float:
    """What to divide a step by so that no part is too large."""
    return max(max(1.0, abs(step[0]) / largest[0]), max(abs(step[1]) / largest[1], abs(step[2]) / largest[2]))


@kernel
def calmed(share: float, along_last: float, last_squared: float) -> float:
    """The share of its steps that a pixel takes: halved whenever one would take back over half of the last.

    A search swings so across a bend in a table, and its whole batch would wait for it.
    """
    return where(along_last < -0.5 * last_squared, 0.5 * share, share)
