"""One declaration for each table. `schemas.published` lists the tables of a run."""
