"""How `MonteCarlo` answers each kind of question."""
