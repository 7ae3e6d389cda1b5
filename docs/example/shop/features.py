from .calendar import add_workdays
from .money import percent_of, show
from .text import words


def username(name):
    return ".".join(words(name))


def slug(title):
    return "-".join(words(title))


def search(query, titles):
    return [title for title in titles if set(words(query)) <= set(words(title))]


def delivery_day(ordered, *, express=False):
    return add_workdays(ordered, 1 if express else 4)


def due_day(invoiced):
    return add_workdays(invoiced, 10)


def with_tax(cents, rate):
    return cents + percent_of(cents, rate)


def discounted(cents, percent):
    return cents - percent_of(cents, percent)


def invoice_line(title, cents, rate):
    return f"{title}: {show(with_tax(cents, rate))}"
