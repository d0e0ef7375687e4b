"""From a study file to objects, and from the verbs `fit`, `design`, `sweep` and `simulate` to results."""
