"""The estimation methods, which choose the next circuits from the counts so far.

`estimate` gives a method a `Run`, through which the method sends its circuits to the device.
"""
