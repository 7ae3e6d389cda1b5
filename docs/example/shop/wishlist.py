WISHES = []


def add(title):
    WISHES.append(title)


def count():
    return len(WISHES)
