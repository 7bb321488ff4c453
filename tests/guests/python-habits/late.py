WORD = "late"  # MARKER-comment in a module that is imported in a run.
