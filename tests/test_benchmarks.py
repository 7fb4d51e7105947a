from benchmarks.common import cache, repeat


def test_a_scripts_cached_data_reaches_the_workers():
    loads = []

    @cache
    def table(name):  # like a function of __main__, it cannot be imported by name
        loads.append(name)
        return len(loads)

    assert repeat(lambda seed: table("schools") + seed, trials=16, jobs=2) == list(range(1, 17))
