"""The hybrid automaton: regions, exits and sequences of jumps."""
