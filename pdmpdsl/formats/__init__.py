"""Reads and writes the files of other tools: fault trees, equipment sheets and Markov models."""
