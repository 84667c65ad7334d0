"""The colours shared by diagrams and plots. Nothing is told by colour alone."""

INK = "#1f2933"
MUTED = "#5b6773"
RULE = "#c9d1d9"
PAPER = "#f7f9fb"

# Outline and fill.
LOOKS = {
    "up": ("#1b7a4b", "#e6f5ec"),
    "down": ("#b3261e", "#fdeceb"),
    "depends": ("#9a6200", "#fff5dc"),
    "plain": ("#3d5a80", "#edf2f9"),
    "faded": ("#8a949e", "#ffffff"),
    "note": (RULE, "#ffffff"),
    "point": (INK, INK),
    "gate": (INK, "#ffffff"),
}

# After Okabe and Ito (2008), so that colour-blind readers can tell the curves apart.
CURVES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
