/* The digits of a batch, colours or bins, and the window that they are sent in.
 * Part of oaib_encode.c. */
#ifndef OAIB_DIGITS_H
#define OAIB_DIGITS_H

#include "oaib_internal.h"
#include "oaib_number.h"

enum { MAX_COLORS = 4097 };                  /* with the silent one */
enum { WINDOW_BYTES = 4, TIMING_BYTES = 5 }; /* of a Window, and of the Batch that it needs */

/* `per_ue` epochs of each of some UEs */
typedef struct {
    const oaib_gnb *gnb;
    bool bins;
    const uint32_t *measurement_ids;
    const int64_t *time_slots;
    const int32_t *rtoa;
    size_t count, per_ue;
    double now_s;
} batch;

typedef struct {
    int32_t lowest; /* the value of digit 0 */
    uint32_t radix; /* 0 for the radices that both ends know */
} window;

static bool in_force(const oaib_gnb *gnb, double now_s)
{
    return gnb->valid_from_s <= now_s && now_s < gnb->valid_until_s;
}

static uint16_t colors_id(const oaib_gnb *gnb, double now_s)
{
    return in_force(gnb, now_s) ? gnb->codebook_id : 0;
}

static bool has_silent(const oaib_gnb *gnb, const int32_t *rtoa)
{
    for (size_t i = 0; i < gnb->trp_count; i++)
        if (rtoa[i] < 0)
            return true;
    return false;
}

static oaib_reason digits_at(const batch *epochs, size_t epoch, int32_t *digits)
{
    const oaib_gnb *gnb = epochs->gnb;
    const int32_t *rtoa = epochs->rtoa + epoch * gnb->trp_count;
    uint16_t colors[OAIB_MAX_TRPS];
    oaib_reason reason = !epochs->bins           ? oaib_lookup(gnb, rtoa, epochs->now_s, colors)
                         : has_silent(gnb, rtoa) ? OAIB_SOME_NOT_HEARD
                                                 : OAIB_CODED;
    for (size_t i = 0; reason == OAIB_CODED && i < gnb->trp_count; i++) {
        if (!is_time(gnb->k, rtoa[i]) && epochs->bins)
            return OAIB_OUTSIDE_ALPHABET;
        digits[i] = epochs->bins ? native_bin(gnb, i, rtoa[i]) : colors[i];
        if (digits[i] < INT16_MIN || digits[i] > INT16_MAX)
            return OAIB_OUTSIDE_ALPHABET;
    }
    return reason;
}

static uint32_t radix_at(const batch *epochs, window own, size_t trp)
{
    const oaib_gnb *gnb = epochs->gnb;
    return own.radix ? own.radix : epochs->bins ? gnb->bin_count : gnb->trps[trp].size;
}

static size_t number_octets(const batch *epochs, window own, size_t coded)
{
    uint32_t radices[OAIB_MAX_TRPS];
    bignum largest;
    for (size_t i = 0; i < epochs->gnb->trp_count; i++)
        radices[i] = radix_at(epochs, own, i);
    largest_number(&largest, radices, epochs->gnb->trp_count, coded);
    return largest.size;
}

/* The shortest cyclic run that holds the batch's colours, where that saves octets */
static window color_window(const batch *epochs, size_t coded)
{
    const oaib_gnb *gnb = epochs->gnb;
    window agreed = {0, 0}, run = agreed;
    int32_t size = (int32_t)gnb->trps[0].size, last = 0, widest = 0, colors[OAIB_MAX_TRPS];
    bool used[MAX_COLORS] = {false};
    for (size_t i = 0; i < gnb->trp_count; i++)
        if (gnb->trps[i].size != gnb->trps[0].size || epochs->count == 1 || !coded)
            return agreed;
    for (size_t epoch = 0; epoch < epochs->count; epoch++)
        if (digits_at(epochs, epoch, colors) == OAIB_CODED)
            for (size_t i = 0; i < gnb->trp_count; i++) {
                used[colors[i]] = true;
                last = colors[i] > last ? colors[i] : last;
            }
    for (int32_t color = 0, hole = size - last; color < size; color++, hole++) {
        if (used[color] && hole > widest) {
            widest = hole;
            run.lowest = color;
        }
        hole = used[color] ? 0 : hole;
    }
    run.radix = (uint32_t)(size + 1 - widest);
    size_t whole = number_octets(epochs, agreed, coded);
    return number_octets(epochs, run, coded) + WINDOW_BYTES < whole ? run : agreed;
}

/* Whether (agreed radix / own radix) ^ digits is more than 256 ^ the window's cost */
static bool is_shorter(const batch *epochs, uint32_t radix, size_t digits)
{
    double ratio = (double)epochs->gnb->bin_count / radix, gain = 1, cost = 1;
    for (int octet = WINDOW_BYTES + (epochs->count == 1 ? TIMING_BYTES : 0); octet--;)
        cost *= 256;
    while (digits-- && ratio > 1 && gain <= cost)
        gain *= ratio;
    return gain > cost || (gain == cost && epochs->gnb->window_ties & (uint32_t)ratio);
}

/* The run from the lowest bin to the highest, where that is needed or shorter */
static window bin_window(const batch *epochs, size_t coded)
{
    const oaib_gnb *gnb = epochs->gnb;
    window agreed = {gnb->lowest_bin, 0};
    int32_t low = INT16_MAX, high = INT16_MIN, bins[OAIB_MAX_TRPS];
    if (!coded)
        return agreed;
    for (size_t epoch = 0; epoch < epochs->count; epoch++)
        if (digits_at(epochs, epoch, bins) == OAIB_CODED)
            for (size_t i = 0; i < gnb->trp_count; i++) {
                low = bins[i] < low ? bins[i] : low;
                high = bins[i] > high ? bins[i] : high;
            }
    window run = {low, (uint32_t)(high - low + 1)};
    bool outside = low < gnb->lowest_bin || high >= (int64_t)gnb->lowest_bin + gnb->bin_count;
    return outside || is_shorter(epochs, run.radix, coded * gnb->trp_count) ? run : agreed;
}

static window choose_window(const batch *epochs, size_t coded)
{
    return epochs->bins ? bin_window(epochs, coded) : color_window(epochs, coded);
}

#endif
