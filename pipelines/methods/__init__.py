"""One step for each method. A new method is a module here, listed in `METHODS`."""

from pipelines.methods import airway, plethysmography, spirometry, washout

METHODS = {
    method.name: method
    for method in (spirometry.METHOD, washout.METHOD, plethysmography.METHOD, airway.METHOD)
}
MEASURED_BY = {method.kind: method for method in METHODS.values() if method.measure}
