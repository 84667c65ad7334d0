"""The state graph, by networkx, and the equations, by sympy."""
