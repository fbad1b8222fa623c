"""python -m fastlogit.demo: fits the infert data and prints the summary."""

if __name__ == "__main__":
    import fastlogit

    model = fastlogit.logit("case ~ age + parity + education + spontaneous + induced", fastlogit.datasets.infert())
    print(model.summary())
