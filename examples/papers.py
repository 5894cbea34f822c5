"""Reproduces the tables and examples of Odiase and Ogbonmwan (2005, 2007)."""

import exactperm as ep


def heading(text: str) -> None:
    print(f"\n{text}\n{'=' * len(text)}\n")


def mood_table() -> None:
    heading("2005, Table 3: Mood's statistic for 5 + 5")
    null = ep.null_distribution("mood", 5, 5)
    print("    M  count    p(M)  p-value")
    for value, count in zip(null.support, null.counts, strict=True):
        print(f"{value:5.2f}  {count:5}  {null.pmf(value):.4f}   {null.cdf(value):.4f}")


def coal_example() -> None:
    heading("2005, the example: heat yield of coal from two mines")
    mine1, mine2 = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]
    print(ep.two_sample(mine1, mine2, "mood", alternative="less"))


def appendix() -> None:
    heading("2005, the appendix: the first 36 of the 252 arrangements")
    arrangements = ep.arrangements(range(1, 6), range(6, 11), stop=36)
    for number, samples in enumerate(arrangements, start=1):
        first, second = (" ".join(map(str, sample)) for sample in samples)
        print(f"{number:2}   {first:10} | {second}")


def savage_tables() -> None:
    heading("2007, Tables 1 and 2: the nearest level, as in the paper")
    print(ep.critical_values("savage", range(5, 11), rule="nearest"))
    heading("The same, with no level above alpha")
    print(ep.critical_values("savage", range(5, 11)))


if __name__ == "__main__":
    mood_table()
    coal_example()
    appendix()
    savage_tables()
