/* The constants and small rules that all files share. Not for callers. */
#ifndef OAIB_INTERNAL_H
#define OAIB_INTERNAL_H

#include <string.h>

#include "oaib.h"

/* The alternatives of OtherContent, before and after its "..." */
enum { WIDE_COLOR, NATIVE, COLORS, BINS, COLOR_BATCH, BIN_BATCH };
enum { COLOR_GROUP, BIN_GROUP, STREAM_KEY, STREAM_NEXT, NATIVE_ANSWER };

enum { SHORT_COLORS = 128, SHORT_NUMBER_BYTES = 8, MAX_FRAME = 1023, MAX_SLOT = 79, MAX_K = 5 };
enum { MAX_ID = 65536, MAX_STEP_SLOTS = 65535, TRANSACTIONS = 32768 };
#define SILENT_VALUE 0xFFFFFFu

/* The UL-RTOA value of a time of zero (TS 38.133 clause 13.1.1) */
static inline int32_t zero_rtoa(unsigned k) { return INT32_C(985024) >> k; }

static inline int32_t max_rtoa(unsigned k) { return 2 * zero_rtoa(k) + 1; }

/* The lowest and the highest value say only that the time is out of range. */
static inline bool is_time(unsigned k, int64_t rtoa) { return rtoa > 0 && rtoa < max_rtoa(k); }

static inline bool is_id(int64_t id) { return id >= 1 && id <= MAX_ID; }

static inline bool within(int64_t x, unsigned bits)
{
    return x > -(INT64_C(1) << bits) && x < INT64_C(1) << bits;
}

/* Times that no sum or difference here can overflow */
static inline bool is_slots(int64_t time_slots) { return within(time_slots, 61); }

static inline int64_t clamp(int64_t x, int64_t low, int64_t high)
{
    return x < low ? low : x > high ? high : x;
}

/* Unlike C's own, these round towards minus infinity. */
static inline int64_t modulo(int64_t x, int64_t by) { return (x % by + by) % by; }

static inline int64_t floor_divide(int64_t x, int64_t by) { return x / by - (x % by < 0); }

static inline int64_t cycle_slots(uint32_t slots_per_frame)
{
    return (int64_t)slots_per_frame * (MAX_FRAME + 1);
}

static inline int32_t native_bin(const oaib_gnb *gnb, size_t trp, int32_t rtoa)
{
    const oaib_trp *own = &gnb->trps[trp];
    int64_t bin = (rtoa * own->scale + own->offset) / gnb->divisor + own->base;
    return (int32_t)(gnb->folded ? bin : clamp(bin, 0, gnb->alphabet - 1));
}

static inline bool knows_bins(const oaib_lmf *lmf, uint16_t id)
{
    return id == lmf->bins_id || (lmf->slots_per_frame && id == lmf->file_bins_id);
}

/* Fill in the places in the site of the TRPs of the gNB that starts at `trp_id`, and count them. */
static inline size_t find_gnb(const oaib_lmf *lmf, uint16_t trp_id, uint8_t *places)
{
    size_t first = 0, count = 0;
    while (first < lmf->trp_count && lmf->trps[first].id != trp_id)
        first++;
    for (size_t i = 0; first < lmf->trp_count && i < lmf->trp_count; i++)
        if (lmf->trps[i].gnb == lmf->trps[first].gnb)
            places[count++] = (uint8_t)i;
    return count && places[0] == first ? count : 0;
}

#endif
