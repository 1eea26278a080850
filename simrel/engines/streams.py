"""Random streams: the n-th number of a stream is a pure function of seed, replication, stream and n.

The generator is SplitMix64 in its counter form (Steele, Lea and Flood, "Fast splittable pseudorandom
number generators"). Streams are keyed by name, not position, so that two models that differ in a count
or a component still share the random numbers of all that they have in common.
"""

from hashlib import blake2b

MASK = 2**64 - 1
GAMMA = 0x9E3779B97F4A7C15
MULTIPLIERS = (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)


def mix(z: int) -> int:
    """SplitMix64's output function."""
    z = (z ^ (z >> 30)) * MULTIPLIERS[0] & MASK
    z = (z ^ (z >> 27)) * MULTIPLIERS[1] & MASK
    return z ^ (z >> 31)


def digest(*words: object) -> int:
    """64 bits that stand for these words."""
    text = "\0".join(map(str, words)).encode(errors="surrogatepass")
    return int.from_bytes(blake2b(text, digest_size=8).digest(), "little")


def family_key(seed: int, family: str) -> int:
    """The key of a set of replications. Sets with different names are independent."""
    return digest(seed, family)


def replication_key(family: int, replication: int) -> int:
    return mix((family + (replication + 1) * GAMMA) & MASK)


def salt(owner: str, purpose: str, index: int = 0) -> int:
    """What tells one stream from the others of a replication. ``index`` numbers units or repairmen from 0."""
    return mix((digest(owner, purpose) + index * GAMMA) & MASK)


def bits(replication: int, stream: int, n: int) -> int:
    """The n-th number, from 1, of the stream with that salt in the replication with that key."""
    return mix((mix(replication ^ stream) + n * GAMMA) & MASK)


def uniform(random_bits: int) -> float:
    """A number strictly between 0 and 1."""
    return ((random_bits >> 12) + 0.5) * 2.0**-52


# The first number of this stream stretches a replication's marks: see Batch.
STRETCH = salt("", "stretch")
