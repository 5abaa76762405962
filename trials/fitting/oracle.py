"""The likelihood and its profiles from SciPy alone: LSODA, and MINPACK's least squares with differenced slopes."""

import math
import warnings

import numpy as np
from scipy import optimize, special, stats

# Stands for a bound of 0, as a share of the true value.
_NEXT_TO_NOTHING = 1e-9
# Outside the bounds, a place has the residuals of the nearest one within them, and this times its excess.
_WALL = 1e5


class Oracle:
    """Places are the estimates' logarithms."""

    def __init__(self, case):
        self.case, self.truth = case, np.array(list(case.truth.values()))
        self.bounds = np.log(np.maximum(case.ends, _NEXT_TO_NOTHING * self.truth[:, None]))
        count, freedom = len(case.counts), len(case.counts) - len(self.truth)
        exact = count * math.log(1 + stats.f.ppf(0.95, 1, freedom) / freedom)
        self.threshold = stats.chi2.ppf(0.95, 1) if case.noise == "poisson" else exact
        # The truth, and where each search has ended, with their log-likelihoods.
        self.met = [(self.log_likelihood(self.place(self.truth)), self.place(self.truth))]

    def place(self, values):
        return np.clip(np.log(np.maximum(values, 1e-300)), *self.bounds.T)

    def _means(self, place):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            means = np.nan_to_num(self.case.means(np.exp(np.clip(place, *self.bounds.T))))
        return np.clip(means, -1e30 if self.case.noise == "normal" else 1e-100, 1e30)

    def _heights(self, means, spread):
        counts = self.case.counts
        if self.case.noise == "normal":
            return -(((counts - means) / spread) ** 2) / 2 - math.log(spread * math.sqrt(2 * math.pi))
        if self.case.noise == "poisson":
            return special.xlogy(counts, means) - means - special.gammaln(counts + 1)
        ways = special.gammaln(counts + spread) - special.gammaln(spread) - special.gammaln(counts + 1)
        return ways - spread * np.log1p(means / spread) + special.xlogy(counts, means / (means + spread))

    def _spread(self, means):
        if self.case.noise != "negative-binomial":
            return math.sqrt(np.mean((self.case.counts - means) ** 2))
        loss = lambda power: -self._heights(means, math.exp(power)).sum()  # noqa: E731
        return math.exp(optimize.minimize_scalar(loss, bounds=(-7, 16), method="bounded").x)

    def log_likelihood(self, place):
        means, excess = self._means(place), place - np.clip(place, *self.bounds.T)
        return float(self._heights(means, self._spread(means)).sum() - np.sum((_WALL * excess) ** 2) / 2)

    def _residuals(self, place, spread):
        """Their squares add up to twice the log-likelihood's shortfall from a perfect fit."""
        means, counts = self._means(place), self.case.counts
        if self.case.noise == "normal":
            halves = ((counts - means) / spread) ** 2 / 2
        elif self.case.noise == "poisson":
            halves = special.kl_div(counts, means)
        else:
            halves = special.kl_div(counts, means) - special.kl_div(counts + spread, means + spread)
            halves = np.where(means > 1e3 * (counts + spread), self._far(means, spread), halves)
        wall = _WALL * (place - np.clip(place, *self.bounds.T))
        return np.append(np.sign(counts - means) * np.sqrt(2 * np.abs(halves)), wall)

    def _far(self, means, spread):
        return self._heights(self.case.counts, spread) - self._heights(means, spread)

    def _search(self, complete, start, rounds=2):
        for _ in range(rounds if self.case.noise == "negative-binomial" else 1):
            spread = self._spread(self._means(complete(start)))
            # MINPACK's steps are shares of each unknown, so the unknowns all start at 1.
            found, *_ = optimize.leastsq(
                lambda x, start=start, spread=spread: self._residuals(complete(start + x - 1), spread),
                np.ones(len(start)),
                epsfcn=1e-11,
                ftol=1e-6,
                factor=0.5,
                diag=np.ones(len(start)),
                maxfev=120,
                full_output=True,
            )
            start = start + found - 1
        self.met.append((self.log_likelihood(complete(start)), complete(start)))
        return self.met[-1]

    def maximum(self, values):
        """The better of the searches from the truth and from `values`."""
        found = [self._search(lambda x: x, self.place(start), 3) for start in (self.truth, values)]
        return max(found, key=lambda pair: pair[0])

    def profile(self, name, value, top):
        """The highest log-likelihood with an estimate or R0 held at `value`, walked to from the maximum at `top`."""
        index = 0 if name == "R0" else list(self.case.truth).index(name)

        def completer(target):
            def complete(others):
                place = np.insert(others, index, target)
                if name == "R0":
                    # Every family's R0 is proportional to beta, which comes first.
                    place[0] = 0.0
                    place[0] = target - math.log(self.case.r0(np.exp(np.clip(place, -100, 100))))
                return place

            return complete

        origin = math.log(self.case.r0(np.exp(top))) if name == "R0" else top[index]
        distance, path = math.log(value) - origin, [np.delete(top, index)] * 2
        count = min(1 + int(4 * abs(distance)), 16)
        for step in range(1, count + 1):
            complete = completer(origin + distance * step / count)
            start = max((2 * path[-1] - path[-2], path[-1]), key=lambda others: self.log_likelihood(complete(others)))
            height, place = self._search(complete, start, 3 if step == count else 1)
            path.append(np.delete(place, index))
        return height
