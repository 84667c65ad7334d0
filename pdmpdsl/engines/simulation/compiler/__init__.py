"""From a flat model to a compiled simulator. `program.compile_model` is the driver."""
