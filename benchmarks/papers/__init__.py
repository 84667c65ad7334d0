"""The experiments of the papers. `python -m benchmarks.papers` writes docs/papers.md and its pictures."""
