"""Amounts are whole cents."""


def percent_of(cents, percent):
    return (cents * percent + 50) // 100


def show(cents):
    return f"{cents // 100}.{cents % 100:02}"
