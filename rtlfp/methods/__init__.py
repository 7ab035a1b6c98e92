"""The analyses, one folder each, beside what they share.

In a method's folder, `__init__` declares it to `rtlfp.registry`, `settings` is its table of the
configuration, `compute` its measure on arrays, `live` its causal form, and `offline` its zero-phase form with
the report.
"""
