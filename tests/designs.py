"""Shorthand for design studies and their results."""


def formula(text, **parameters):
    return {"kind": "formula", "responses": {"y": text} if isinstance(text, str) else text, "parameters": parameters}


def support(result, name="x"):
    return [run.conditions[name] for run in result.runs], [run.weight for run in result.runs]


def codes(result):
    return [each.code for each in result.warnings]
