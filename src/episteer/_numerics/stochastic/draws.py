"""Random numbers. Each run has a stream of its own, which rests on the seed and the run's number alone.

The generator is Doty-Humphrey's SFC64, whose state is set by the mixing function of SplitMix64 (Steele, Lea and Flood
2014). Exponentials come from inversion. So do Poisson and binomial counts if their mean is small, and otherwise from
transformed rejection (Hörmann 1993: PTRS and BTRS, whose constants these are).
"""

from __future__ import annotations

from math import exp, floor, log, pi, sqrt

from episteer._numerics.stochastic.chain import Chain, as_bits, as_float

_WORD = 2**64 - 1
_GOLDEN, _FIRST_MIXER, _SECOND_MIXER = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
# As the generator's author advises.
_WARM_UP = 12
_UNIT = 2.0**-52
# The bits of some floats. A small whole number that is put in the fraction of 2^52 is added to it.
_ONE, _ROOT_HALF, _WHOLE, _FRACTION = as_bits(1.0), as_bits(sqrt(0.5)), as_bits(2.0**52), 2**52 - 1
_WHOLE_AND_BIAS, _LOG_TWO = 2.0**52 + 1023, log(2.0)
# Transformed rejection holds from this mean up.
_LARGE_MEAN = 10.0
# From here on, three terms of Stirling's series are right to 1e-11.
_STIRLING_FROM = 16.0


def _mixed(word: int) -> int:
    word = ((word ^ (word >> 30)) * _FIRST_MIXER) & _WORD
    word = ((word ^ (word >> 27)) * _SECOND_MIXER) & _WORD
    return word ^ (word >> 31)


def open_stream(c: Chain, run: int) -> None:
    c.word_a = _mixed((c.key[0] + run * _GOLDEN) & _WORD)
    c.word_b = _mixed((c.key[1] + c.word_a) & _WORD)
    c.word_c = _mixed((c.key[2] + c.word_b) & _WORD)
    c.counter = 1
    for _ in range(_WARM_UP):
        bits(c)


def bits(c: Chain) -> int:
    b, d = c.word_b, c.word_c
    word = (c.word_a + b + c.counter) & _WORD
    c.counter += 1
    c.word_a = b ^ (b >> 11)
    c.word_b = (d + (d << 3)) & _WORD
    c.word_c = (((d << 24) | (d >> 40)) + word) & _WORD
    return word


def uniform(c: Chain) -> float:
    """The middle of one of 2^52 equal parts of (0, 1)."""
    return as_float((bits(c) >> 12) | _ONE) - (1.0 - _UNIT / 2)


def exponential(c: Chain) -> float:
    return minus_log(uniform(c))


def minus_log(share: float) -> float:
    """Without a branch, a table or a library, so that it gives the same bits in lanes as alone.

    With share = m 2^k and m within a factor √2 of 1, log m = 2 atanh s for s = (m - 1)/(m + 1). As s² < 0.03, ten terms
    of that series leave less than rounding does.
    """
    word = as_bits(share) + (_ONE - _ROOT_HALF)
    m, k = as_float((word & _FRACTION) + _ROOT_HALF), as_float((word >> 52) | _WHOLE) - _WHOLE_AND_BIAS
    s = (m - 1.0) / (m + 1.0)
    s2 = s * s
    s4 = s2 * s2
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    even = 2.0 + s4 * (2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17))))
    return k * -_LOG_TWO - s * (even + s2 * odd)


def rounded(c: Chain, amount: float) -> float:
    """One of the two nearest whole numbers, with `amount` as its mean."""
    below = float(floor(amount))
    return below + 1.0 if uniform(c) < amount - below else below


def _log_poisson(count: float, mean: float) -> float:
    """The logarithm of a Poisson probability, in a form in which nothing large cancels."""
    if count < _STIRLING_FROM:
        chance = 1.0
        for k in range(1, int(count) + 1):
            chance *= mean / k
        return log(chance) - mean
    square = 1.0 / (count * count)
    series = (1 / 12 - square * (1 / 360 - square / 1260)) / count
    return count - mean - count * log(count / mean) - 0.5 * log(2 * pi * count) - series


def poisson(c: Chain, mean: float) -> float:
    if mean <= 0.0:
        return 0.0
    if mean < _LARGE_MEAN:
        count, chance = 0.0, exp(-mean)
        left = uniform(c) - chance
        while left > 0.0 and chance > _UNIT * _UNIT:
            count += 1.0
            chance *= mean / count
            left -= chance
        return count
    b = 0.931 + 2.53 * sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(c) - 0.5, uniform(c)
        margin = 0.5 - abs(u)
        count = float(floor((2.0 * a / margin + b) * u + mean + 0.43))
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2.0):
            return count
        hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
        if count >= 0.0 and (margin >= 0.013 or v <= margin) and log(hat) <= _log_poisson(count, mean):
            return count


def binomial(c: Chain, people: float, share: float) -> float:
    return people - _minority(c, people, 1.0 - share) if share > 0.5 else _minority(c, people, share)


def _minority(c: Chain, people: float, share: float) -> float:
    mean, rest = people * share, 1.0 - share
    if mean <= 0.0:
        return 0.0
    if mean < _LARGE_MEAN:
        # log(1 - share), without the rounding of that difference.
        count, chance = 0.0, exp(mean * log(rest) / (1.0 - rest) if rest < 1.0 else -mean)
        left = uniform(c) - chance
        while left > 0.0 and count < people and chance > _UNIT * _UNIT:
            chance *= (people - count) / (count + 1.0) * share / rest
            count += 1.0
            left -= chance
        return count
    spread, mode = sqrt(mean * rest), float(floor(mean + share))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * share
    while True:
        u, v = uniform(c) - 0.5, uniform(c)
        margin = 0.5 - abs(u)
        count = float(floor((2.0 * a / margin + b) * u + mean + 0.5))
        if count < 0.0 or count > people:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return count
        # A binomial probability is proportional to the product of two Poisson ones.
        odds = _log_poisson(count, mean) + _log_poisson(people - count, people - mean)
        odds -= _log_poisson(mode, mean) + _log_poisson(people - mode, people - mean)
        if log(v * (2.83 + 5.1 / b) * spread / (a / (margin * margin) + b)) <= odds:
            return count
