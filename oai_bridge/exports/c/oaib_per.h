/* The little of aligned PER that the extension needs. Not for callers.
 *
 * Only the one canonical encoding is accepted. A cursor that has failed stays failed and reads
 * zeros, so a whole value is parsed first and judged once.
 */
#ifndef OAIB_PER_H
#define OAIB_PER_H

#include "oaib_internal.h"

enum { ENVELOPE_BYTES = 8 }; /* at most, before the content of an alternative after the "..." */

typedef struct {
    uint8_t *data;
    size_t bit;
} writer;

static inline void put(writer *out, uint32_t value, unsigned bits)
{
    for (; bits--; out->bit++) {
        uint8_t *octet = &out->data[out->bit / 8];
        unsigned before = out->bit % 8 ? *octet : 0;
        *octet = (uint8_t)(before | (value >> bits & 1) << (7 - out->bit % 8));
    }
}

static inline void put_octets(writer *out, uint32_t value, unsigned octets)
{
    put(out, 0, (unsigned)(8 - out->bit % 8) % 8);
    put(out, value, 8 * octets);
}

static inline unsigned length_octets(size_t length) { return length < 128 ? 1 : 2; }

static inline void put_length(writer *out, size_t length)
{
    put_octets(out, (uint32_t)(length < 128 ? length : 0x8000 | length), length_octets(length));
}

static inline void put_other(writer *out, uint32_t alternative)
{
    put(out, 2, 2); /* "other", and no extension */
    put(out, alternative, 3);
}

/* Make `size` octets of content the value of `message`. They need ENVELOPE_BYTES before them. */
static inline void put_envelope(oaib_message *message, uint16_t codebook_id, uint32_t alternative,
                                uint8_t *content, size_t size)
{
    size_t rest = length_octets(size) + size;
    message->size = 4 + length_octets(rest) + rest;
    writer out = {content - (message->size - size), 0};
    put_octets(&out, codebook_id, 2);
    put(&out, 3, 2); /* "other", and an extension */
    put(&out, alternative, 7);
    put_length(&out, rest);
    put_length(&out, size);
    message->value = out.data;
}

static inline uint32_t get(oaib_cursor *in, unsigned bits, uint32_t most)
{
    uint32_t value = 0;
    in->failed |= in->bit + bits > 8 * in->size;
    for (; bits-- && !in->failed; in->bit++)
        value = value << 1 | ((uint32_t)in->data[in->bit / 8] >> (7 - in->bit % 8) & 1);
    in->failed |= value > most;
    return in->failed ? 0 : value;
}

static inline uint32_t get_octets(oaib_cursor *in, unsigned octets, uint32_t most)
{
    get(in, (unsigned)(8 - in->bit % 8) % 8, 0); /* padding */
    return get(in, 8 * octets, most);
}

static inline size_t get_length(oaib_cursor *in)
{
    size_t length = get_octets(in, 1, 0xBF); /* higher ones start 16 K fragments */
    if (length & 0x80) {
        length = (length & 0x3F) << 8 | get_octets(in, 1, UINT8_MAX);
        in->failed |= length < 128;
    }
    return length;
}

/* Move to the content of an alternative after the "...", and name it; -1 for any other value. */
static inline int get_envelope(oaib_cursor *in, uint16_t *codebook_id)
{
    *codebook_id = (uint16_t)get_octets(in, 2, UINT16_MAX);
    in->failed |= get(in, 2, 3) != 3 || in->size > OAIB_MAX_BYTES;
    int alternative = (int)get(in, 7, NATIVE_ANSWER);
    for (int lengths = 2; lengths--;) {
        size_t length = get_length(in);
        in->failed |= in->bit / 8 + length != in->size;
    }
    return in->failed ? -1 : alternative;
}

#endif
