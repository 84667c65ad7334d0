"""The ways of solving. Each has one folder, whose `engine.py` keeps the contract in `contract.py`."""
