"""One module for each method, listed in `METHODS`: measure a recording, combine a visit."""

from pipelines.methods import airway, plethysmography, reported_only, spirometry, washout

METHODS = {
    method.name: method
    for method in (spirometry.METHOD, washout.METHOD, plethysmography.METHOD, airway.METHOD)
}
REPORTED = (*(x.reported for x in METHODS.values() if x.reported), *reported_only.REPORTED)
MEASURED_BY = {method.kind: method for method in METHODS.values() if method.measure}
