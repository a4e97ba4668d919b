"""Many runs and what they show: sweeps, comparisons, the search for a headway, and maps.

A study names its `Variant`s, has an `Experiment` run them on common seeds (`execution`) unless
its folder holds them already (`storage`), pairs them into rows, and writes those (`output`).
"""
