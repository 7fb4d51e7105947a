"""Counts the words, pairs of words and runs of letters in texts of any script.

Each n-gram is hashed to a bucket, by a hash that is the same in every process. The work is done
on the code points of many texts at once, so Python sees each text only to fold its case.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from scipy import sparse

from .._typing import Array

_BUCKET_BITS = 20
N_BUCKETS = 1 << _BUCKET_BITS
_BATCH_TEXTS = 1 << (32 - _BUCKET_BITS)  # so that a text's number and a bucket share 32 bits
_BATCH_CHARACTERS = 100_000  # small enough for the processor's cache
_MOST_CHARACTERS = 1_000_000  # of one text, since counting takes about 45 bytes for each
_RUN = 4
_GAP, _LETTER, _SIGN = range(3)
_PRIME = np.uint32(0x01000193)
_PLACE_FACTORS = np.cumprod(np.full(64, _PRIME), dtype=np.uint32)


def count_ngrams(texts: Sequence[str]) -> sparse.csr_matrix:
    """A row for each text and a column for each bucket, which holds 1 + log(count)."""
    return sparse.vstack([_count(batch) for batch in _batches(texts)], "csr")


def folded(text: str) -> str:
    """Without case, and with accents and Korean syllables taken apart."""
    return unicodedata.normalize("NFKD", text).casefold()


def _batches(texts: Sequence[str]) -> Iterator[list[str]]:
    batch: list[str] = []
    size = 0
    half = _MOST_CHARACTERS // 2
    for whole in texts:
        text = folded(
            whole if len(whole) <= _MOST_CHARACTERS else f"{whole[:half]} {whole[-half:]}"
        )
        if size > _BATCH_CHARACTERS or len(batch) == _BATCH_TEXTS:
            yield batch
            batch, size = [], 0
        batch.append(text)
        size += len(text)
    yield batch


def _count(texts: list[str]) -> sparse.csr_matrix:
    # A gap before each text and after the last keeps every word within one text.
    stream = " ".join(["", *texts, " " * _RUN]).encode("utf-32-le", "surrogatepass")
    points = np.frombuffer(stream, np.uint32)
    lengths = np.fromiter(map(len, texts), int, len(texts))
    owner = np.repeat(np.arange(len(texts), dtype=np.uint32), lengths + 1)
    roles = _roles(points)
    kinds = _words_and_pairs(points, roles, owner), _runs(points, roles, owner)
    hashes, owners = map(np.concatenate, zip(*kinds, strict=True))
    return _tally(hashes, owners, len(texts))


def _roles(points: Array) -> Array:
    present = np.flatnonzero(np.bincount(points))
    table = np.zeros(present[-1] + 1, np.int8)
    table[present] = [_role(point) for point in present.tolist()]
    return table[points]


@cache
def _role(point: int) -> int:
    """A sign is a word by itself: a punctuation mark, an emoji, or a Chinese character."""
    character = chr(point)
    category = unicodedata.category(character)
    if category[0] == "Z" or category in ("Cc", "Cf"):
        return _GAP
    is_ideograph = unicodedata.name(character, "").startswith("CJK")
    return _LETTER if category[0] in "LMN" and not is_ideograph else _SIGN


def _words_and_pairs(points: Array, roles: Array, owner: Array) -> tuple[Array, Array]:
    is_letter = roles == _LETTER
    continues = is_letter & np.roll(is_letter, 1)
    inked = np.flatnonzero(roles != _GAP)
    starts = np.flatnonzero(~continues[inked])
    place_in_word = np.arange(len(inked)) - np.repeat(starts, np.diff(starts, append=len(inked)))
    terms = points[inked] * _PLACE_FACTORS.take(place_in_word % len(_PLACE_FACTORS))
    words, owners = (
        _scrambled(np.add.reduceat(terms, starts, dtype=np.uint32)),
        owner[inked[starts]],
    )

    is_pair = owners[:-1] == owners[1:]
    pairs = _scrambled(words[:-1] * _PRIME + words[1:])
    return np.append(words, pairs[is_pair]), np.append(owners, owners[1:][is_pair])


def _runs(points: Array, roles: Array, owner: Array) -> tuple[Array, Array]:
    """Runs within a word, in which the word's two edges count as letters."""
    is_letter = roles == _LETTER
    letters, n = points * is_letter, len(owner)
    hashes, is_within = np.zeros(n, np.uint32), np.ones(n, bool)
    for shift in range(_RUN):
        hashes = hashes * _PRIME + letters[shift : n + shift]
    for shift in range(1, _RUN - 1):
        is_within &= is_letter[shift : n + shift]
    return _scrambled(hashes[is_within]), owner[is_within]


def _scrambled(hashes: Array) -> Array:
    """The last step of MurmurHash3, after which every bit depends on every other."""
    hashes = (hashes ^ (hashes >> 16)) * np.uint32(0x85EBCA6B)
    hashes = (hashes ^ (hashes >> 13)) * np.uint32(0xC2B2AE35)
    return hashes ^ (hashes >> 16)


def _tally(hashes: Array, owners: Array, n_texts: int) -> sparse.csr_matrix:
    keys, counts = np.unique(owners << _BUCKET_BITS | hashes % N_BUCKETS, return_counts=True)
    starts = np.searchsorted(keys >> _BUCKET_BITS, np.arange(n_texts + 1))
    values = 1 + np.log(counts, dtype=np.float32)
    buckets = (keys % N_BUCKETS).astype(np.int32)
    return sparse.csr_matrix((values, buckets, starts), (n_texts, N_BUCKETS))
