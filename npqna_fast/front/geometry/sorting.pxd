# A stable sort of rows by one column. It deals the keys into about as many buckets as there are
# keys, which spares most of the comparisons, whose branches no processor can predict.

from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from ...base.buffers cimport Buffers
from ..constants cimport FEWEST_DEALT


cdef struct Keyed:
    uint64_t key  # in the order of the values
    Py_ssize_t row


cdef inline uint64_t key_of(double value) noexcept nogil:
    cdef uint64_t bits = 0
    value += 0.0  # −0 is 0
    memcpy(&bits, &value, sizeof(double))
    return bits ^ ((0 - (bits >> 63)) | (<uint64_t>1 << 63))


cdef inline void deal(Keyed* items, Py_ssize_t count, Keyed* spare,
                      Py_ssize_t* ends) noexcept nogil:
    # Sort, but for the order within short runs. ``ends`` has room for count + 1.
    cdef uint64_t low = items[0].key, high = low
    cdef Py_ssize_t i, bucket, buckets, fullest = 0
    cdef int shift = 0, bits = 32
    for i in range(count):
        low, high = min(low, items[i].key), max(high, items[i].key)
    if low == high:
        return
    while bits:
        shift += bits * ((high - low) >> (shift + bits - 1) >= <uint64_t>count)
        bits //= 2
    buckets = ((high - low) >> shift) + 1
    memset(ends, 0, (buckets + 1) * sizeof(Py_ssize_t))
    for i in range(count):
        ends[((items[i].key - low) >> shift) + 1] += 1
    for bucket in range(buckets):
        fullest = max(fullest, ends[bucket + 1])
        ends[bucket + 1] += ends[bucket]
    for i in range(count):
        bucket = (items[i].key - low) >> shift
        spare[ends[bucket]] = items[i]
        ends[bucket] += 1
    memcpy(items, spare, count * sizeof(Keyed))
    i = 0 if fullest >= FEWEST_DEALT else count
    while i + FEWEST_DEALT <= count:  # the recursion overwrites the ends, so the keys must tell
        high, bucket = (items[i].key - low) >> shift, FEWEST_DEALT
        if (items[i + bucket - 1].key - low) >> shift != high:
            i += 1
            continue
        while i + bucket < count and (items[i + bucket].key - low) >> shift == high:
            bucket += 1
        deal(items + i, bucket, spare, ends)
        i += bucket


cdef inline Keyed* sorted_rows(Buffers owner, const double* values, Py_ssize_t count,
                               Py_ssize_t stride) except NULL:
    # Sort values[0], values[stride] and so on. The result lives as long as its owner.
    cdef Keyed* items = <Keyed*>owner.doubles(5 * count + 1)
    cdef Keyed item
    cdef Py_ssize_t i, place
    for i in range(count):
        items[i] = Keyed(key_of(values[i * stride]), i)
    if count >= FEWEST_DEALT:
        deal(items, count, items + count, <Py_ssize_t*>(items + 2 * count))
    for i in range(1, count):
        item, place = items[i], i
        while place and items[place - 1].key > item.key:
            items[place] = items[place - 1]
            place -= 1
        items[place] = item
    return items
