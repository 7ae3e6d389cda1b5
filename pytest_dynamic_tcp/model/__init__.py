"""From history and changes to a chance of failure: features, weights, training and its cache.

`Planner` is the way in: it learns runs, and gives the engine its scores. It may import `schedule`,
`source`, `history` and numpy, so a test run loads it only when there is something to order.
"""
