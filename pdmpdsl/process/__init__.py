"""The flattened process: its modes, live variables, regions and equations."""
