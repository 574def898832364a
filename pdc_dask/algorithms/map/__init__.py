"""PDC-MAP (steps III and VII): a basis from the ensemble, and a prior from the neighbours."""

from pdc_dask.algorithms.map.method import MapMethod

__all__ = ["MapMethod"]
