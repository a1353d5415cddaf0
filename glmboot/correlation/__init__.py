"""Correlation structures: each gives its matrix over any cells, solves against it and draws normals from it."""

from glmboot.correlation.ar1 import AR1
from glmboot.correlation.calendar import Calendar
from glmboot.correlation.cells import Cells
from glmboot.correlation.exchangeable import Exchangeable
from glmboot.correlation.lookup import STRUCTURES, CorrelationLike, StructureName, as_structure
from glmboot.correlation.matrices import Unstructured
from glmboot.correlation.operators import Operator
from glmboot.correlation.structure import Independence, Structure, Sum
from glmboot.correlation.toeplitz import Toeplitz

__all__ = [
    "AR1",
    "STRUCTURES",
    "Calendar",
    "Cells",
    "CorrelationLike",
    "Exchangeable",
    "Independence",
    "Operator",
    "Structure",
    "StructureName",
    "Sum",
    "Toeplitz",
    "Unstructured",
    "as_structure",
]
