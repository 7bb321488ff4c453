# MARKER-comment: a note that is not for customers.
def factor(rate):
    return rate / 2
