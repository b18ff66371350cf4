/* The range coder of the stream code, and its three kinds of symbol. Not for callers.
 *
 * One set of functions serves both ends. Each takes the value to encode, which a decoder ignores,
 * and returns the value that was coded.
 */
#ifndef OAIB_RANGE_H
#define OAIB_RANGE_H

#include "oaib_internal.h"
#include "oaib_stream.h"

#define RANGE_TOP (UINT64_C(1) << 40)
#define RANGE_BOTTOM (UINT64_C(1) << 32)

typedef struct {
    const uint8_t *in; /* a decoder's octets */
    uint8_t *out;      /* an encoder's, and NULL in a decoder */
    size_t size, at;
    uint64_t low, range; /* a decoder's `code` is in `low` */
    bool failed, no_room;
} coder;

static inline void shift_octet(coder *c)
{
    if (c->out && c->at < c->size)
        c->out[c->at] = (uint8_t)(c->low >> 32);
    c->failed |= c->at >= c->size + (c->out ? 0 : 4);
    c->low = c->low % RANGE_BOTTOM << 8 | (!c->out && c->at < c->size ? c->in[c->at] : 0);
    c->at++;
}

static inline coder start_encoding(uint8_t *content, size_t room)
{
    coder c = {NULL, content, room, 0, 0, RANGE_TOP, false, false};
    return c;
}

static inline coder start_decoding(const uint8_t *content, size_t size)
{
    coder c = {content, NULL, size, 0, 0, RANGE_TOP, false, false};
    while (c.at < 5)
        shift_octet(&c);
    return c;
}

static inline void add_to_low(coder *c, uint64_t amount)
{
    c->low += amount;
    for (size_t at = c->at; c->low >= RANGE_TOP && !c->failed && at-- && !++c->out[at];)
        continue;
    c->low %= RANGE_TOP;
}

/* False if the message is not sound. An encoder has then written `at` octets. */
static inline bool finish(coder *c)
{
    if (!c->out)
        return !c->failed && c->at == c->size + 4;
    add_to_low(c, RANGE_BOTTOM - 1);
    shift_octet(c);
    return !c->failed;
}

/* A decoder's place among `total`, in units of range / total */
static inline uint32_t point(coder *c, uint64_t unit, uint32_t total)
{
    if (c->low / unit >= total) {
        c->failed = true;
        c->low = 0;
    }
    return (uint32_t)(c->low / unit);
}

static inline void narrow(coder *c, uint64_t unit, uint32_t start, uint32_t size)
{
    if (c->out)
        add_to_low(c, unit * start);
    else
        c->low -= unit * start;
    for (c->range = unit * size; c->range < RANGE_BOTTOM; c->range <<= 8)
        shift_octet(c);
}

static inline uint32_t uniform(coder *c, uint32_t total, uint32_t value)
{
    uint64_t unit = c->range / total;
    value = c->out ? value : point(c, unit, total);
    narrow(c, unit, value, 1);
    return value;
}

static inline bool flag(coder *c, oaib_context *context, bool value)
{
    uint32_t total = 2 * (context->no + context->yes + 1u), split = 2u * context->no + 1;
    uint64_t unit = c->range / total;
    value = c->out ? value : point(c, unit, total) >= split;
    narrow(c, unit, value ? split : 0, value ? total - split : split);
    ++*(value ? &context->yes : &context->no);
    if (total >= 1024) {
        context->no /= 2;
        context->yes /= 2;
    }
    return value;
}

static inline int64_t number(coder *c, oaib_context *contexts, int64_t value)
{
    uint64_t size = !c->out ? 0 : (uint64_t)(value < 0 ? -value : value);
    unsigned length = 0, node = 1;
    while (size >> length)
        length++;
    for (unsigned bit = 6; bit--;)
        node = 2 * node + flag(c, &contexts[node], length >> bit & 1);
    length = node - 64;
    c->failed |= length > 47;
    if (!length || length > 47)
        return 0;
    bool negative = flag(c, &contexts[0], value < 0);
    int64_t x = 1;
    for (unsigned left = length - 1; left;) {
        unsigned bits = left < 16 ? left : 16;
        left -= bits;
        x = x << bits | uniform(c, 1u << bits, (uint32_t)(size >> left) % (1u << bits));
    }
    return negative ? -x : x;
}

#endif
