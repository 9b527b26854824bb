# immutables 0.21 uses a freed node if a key's __eq__ stores into the MapMutation that is comparing it.
# With PYTHONMALLOC=debug, that ends in a SystemError or a crash.
import immutables

armed = []

class Key:
    def __hash__(self):
        return 1

    def __eq__(self, other):
        if armed and armed.pop():
            mutation.set(Key(), 0)
        return False

mutation = immutables.Map().mutate()
mutation.set(Key(), 0)
mutation.set(Key(), 0)
armed.append(True)
mutation.set(Key(), 0)
