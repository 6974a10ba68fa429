"""Reading `surveyed=`: the part of a window in which points could be recorded.

Start with `groups`, which reads one part or one for each group.
"""
