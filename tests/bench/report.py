"""Collects samples, and prints them as medians, quartiles and ratios."""
import statistics


def percentile(samples, share):
    return sorted(samples)[min(len(samples) - 1, int(share * len(samples)))]


def ratio(samples, baseline):
    """The median of the ratios within each round, which a drift of the machine's speed leaves alone."""
    return statistics.median(one / other for one, other in zip(samples, baseline))


class Report:
    def __init__(self):
        self.tables, self.figures = {}, {}

    def compare(self, title, unit, subjects, overhead=None):
        """The first subject is the baseline. `overhead` names one whose cost is in every other too."""
        self.tables[title] = subjects
        baseline = next(iter(subjects.values()))
        print(f"\n{title:44} {'median ' + unit:>14} {'quartiles':>19} {'ratio':>7}"
              + (" net ratio" if overhead else ""))
        for name, samples in subjects.items():
            line = (f"  {name:42} {statistics.median(samples):14.1f} {percentile(samples, 0.25):9.1f} -"
                    f"{percentile(samples, 0.75):8.1f} {ratio(samples, baseline):7.2f}")
            if overhead:
                own, base = (statistics.median(each) - statistics.median(subjects[overhead])
                             for each in (samples, baseline))
                line += f" {own / max(base, 0.01):9.2f}"
            print(line, flush=True)

    def figure(self, name, text):
        self.figures[name] = text
        print(f"  {name:58} {text}", flush=True)
