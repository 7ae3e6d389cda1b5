"""What collection reveals, and the plan that is made of it.

That is each test's key, the fixtures that tests share, and the orders that users and other plugins
ask for. Within the plugin it may import `recording` and the options.
"""
