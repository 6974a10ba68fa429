"""Every plot, by what it shows: `searches`, point `processes`, and the `posteriors` of results.

`canvas` holds the colours and frames that they share.
"""
