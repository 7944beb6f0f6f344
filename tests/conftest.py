from hypothesis import settings

# Property tests draw the same examples on every machine, and compilation may delay any of them.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
