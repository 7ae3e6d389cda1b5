from datetime import timedelta


def add_workdays(day, count):
    while count:
        day += timedelta(days=1)
        count -= day.weekday() < 5
    return day
