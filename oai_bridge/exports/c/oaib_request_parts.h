/* Takes a NativeRequest apart. Not for callers. */
#ifndef OAIB_REQUEST_PARTS_H
#define OAIB_REQUEST_PARTS_H

#include "oaib_per.h"

/* The fields after its "..." */
enum { HIGH_SLOT, OTHERS, KEY_FRAME, ADDITIONS };
enum { LOW_SLOTS = MAX_SLOT + 1, MAX_OTHERS = 511, OTHER_BYTES = 4 };

typedef struct {
    bool has_root, is_whole;
    oaib_request first;
    uint32_t high_slot;
    uint32_t others;
    oaib_cursor other_at;
    int32_t unread; /* keyFrame, or -1 */
} request_parts;

static inline void get_addition(oaib_cursor *in, unsigned which, request_parts *parts)
{
    size_t length = get_length(in), end = in->bit + 8 * length;
    if (which == HIGH_SLOT) {
        parts->high_slot = 1 + get(in, 3, 6);
        get_octets(in, 0, 0);
    } else if (which == OTHERS) {
        parts->others = 1 + get_octets(in, 2, MAX_OTHERS - 1);
        parts->other_at = *in;
        in->bit += 8 * OTHER_BYTES * parts->others;
    } else if (which == KEY_FRAME) {
        parts->unread = (int32_t)get_octets(in, 2, TRANSACTIONS - 1);
    } else {
        in->bit = end; /* of a later release */
    }
    in->failed |= in->bit != end || end > 8 * in->size;
}

static inline void get_request(const uint8_t *value, size_t size, request_parts *parts)
{
    oaib_cursor in = {value, size, 0, false};
    bool extended = get(&in, 1, 1), present[64];
    memset(parts, 0, sizeof *parts);
    parts->unread = -1;
    get(&in, 7, UINT8_MAX); /* the root's padding may be anything */
    parts->first.frame = (uint16_t)get(&in, 16, MAX_FRAME);
    parts->first.slot = (uint16_t)(get(&in, 8, 2 * MAX_SLOT + 1) >> 1);
    parts->first.cycles_back = (uint16_t)get(&in, 16, UINT16_MAX);
    parts->has_root = !in.failed;

    unsigned additions = extended ? 1 + get(&in, 7, 63) : 0;
    for (unsigned i = 0; i < additions; i++)
        present[i] = get(&in, 1, 1);
    get_octets(&in, 0, 0);
    for (unsigned i = 0; i < additions; i++)
        if (present[i])
            get_addition(&in, i, parts);
    parts->is_whole = !in.failed && in.bit == 8 * size;
    if (parts->is_whole)
        parts->first.slot = (uint16_t)(parts->first.slot + LOW_SLOTS * parts->high_slot);
}

#endif
