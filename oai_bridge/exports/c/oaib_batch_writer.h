/* Writes epochs as a ShortNumber, Batch or Group. Part of oaib_encode.c. */
#ifndef OAIB_BATCH_WRITER_H
#define OAIB_BATCH_WRITER_H

#include "oaib_digits.h"
#include "oaib_per.h"

/* Upper bounds on the octets of the parts. They decide where a batch is halved. */
enum { HEAD_BYTES = 18, GAP_BYTES = 4, NATIVE_BYTES = 4, VALUE_BYTES = 3, UE_BYTES = 2 };

static void put_reason(writer *out, const oaib_gnb *gnb, oaib_reason reason)
{
    put(out, (uint32_t)reason, 3); /* the first bit says "no extension" */
    put(out, gnb->k, 3);
}

static void put_native(writer *out, const oaib_gnb *gnb, int32_t rtoa)
{
    int32_t held = rtoa < max_rtoa(gnb->k) ? rtoa : max_rtoa(gnb->k);
    put_octets(out, rtoa < 0 ? SILENT_VALUE : (uint32_t)held, VALUE_BYTES);
}

/* From the UE's epoch before, or the first of the UE before. Unsigned, so that a step back in time
 * is a very long one. */
static uint64_t step_to(const batch *epochs, size_t epoch)
{
    size_t before = epoch - (epoch % epochs->per_ue ? 1 : epochs->per_ue);
    return (uint64_t)epochs->time_slots[epoch] - (uint64_t)epochs->time_slots[before];
}

static bool is_gap(const batch *epochs, size_t epoch, uint32_t period)
{
    return epoch && step_to(epochs, epoch) != (epoch % epochs->per_ue ? period : 0);
}

/* The lower median of the steps within UEs, found bit by bit so as to need no sorted copy. */
static uint32_t period_of(const batch *epochs)
{
    size_t steps = epochs->count - epochs->count / epochs->per_ue;
    uint32_t period = 0;
    for (uint32_t bit = 1u << 15; bit && steps; bit >>= 1) {
        size_t below = 0;
        for (size_t epoch = 1; epoch < epochs->count; epoch++)
            below += epoch % epochs->per_ue && step_to(epochs, epoch) < (period | bit);
        if (below <= (steps - 1) / 2)
            period |= bit;
    }
    return period;
}

static void put_lists(writer *out, const batch *epochs, uint32_t period, size_t gaps,
                      size_t natives)
{
    const oaib_gnb *gnb = epochs->gnb;
    int32_t digits[OAIB_MAX_TRPS];
    if (gaps)
        put_octets(out, (uint32_t)gaps - 1, 2);
    for (uint32_t epoch = 1; epoch < epochs->count; epoch++) {
        if (is_gap(epochs, epoch, period)) {
            put_octets(out, epoch, 2);
            put_octets(out, (uint32_t)step_to(epochs, epoch), 2);
        }
    }
    if (natives)
        put_octets(out, (uint32_t)natives - 1, 2);
    for (uint32_t epoch = 0; natives && epoch < epochs->count; epoch++) {
        oaib_reason reason = digits_at(epochs, epoch, digits);
        if (reason == OAIB_CODED)
            continue;
        put_octets(out, epoch, 2);
        put_reason(out, gnb, reason);
        put(out, (uint32_t)gnb->trp_count - 1, 6);
        for (size_t i = 0; i < gnb->trp_count; i++)
            put_native(out, gnb, epochs->rtoa[epoch * gnb->trp_count + i]);
    }
}

static void put_number(writer *out, const batch *epochs, window own, size_t octets)
{
    int32_t digits[OAIB_MAX_TRPS];
    bignum number;
    number.size = 0;
    for (size_t epoch = epochs->count; epoch--;) {
        if (digits_at(epochs, epoch, digits) != OAIB_CODED)
            continue;
        for (size_t i = epochs->gnb->trp_count; i--;) {
            int64_t digit = digits[i] - own.lowest;
            if (!epochs->bins)
                digit = modulo(digit, epochs->gnb->trps[i].size);
            push_digit(&number, radix_at(epochs, own, i), (uint32_t)digit);
        }
    }
    while (octets--)
        put_octets(out, octets < number.size ? number.octets[octets] : 0, 1);
}

/* Give `message` its value, in `buffer`. False where the epochs do not fit one; one always fits. */
static bool put_packed(oaib_message *message, uint8_t *buffer, const batch *epochs)
{
    const oaib_gnb *gnb = epochs->gnb;
    int32_t digits[OAIB_MAX_TRPS];
    size_t gaps = 0, natives = 0, others = epochs->count / epochs->per_ue - 1;
    if (epochs->count > OAIB_MAX_BATCH)
        return false;
    uint32_t period = period_of(epochs);
    for (size_t epoch = 0; epoch < epochs->count; epoch++) {
        if (epoch && step_to(epochs, epoch) > MAX_STEP_SLOTS)
            return false;
        gaps += is_gap(epochs, epoch, period);
        natives += digits_at(epochs, epoch, digits) != OAIB_CODED;
    }
    window own = choose_window(epochs, epochs->count - natives);
    size_t octets = number_octets(epochs, own, epochs->count - natives);
    size_t lists = gaps * GAP_BYTES + natives * (NATIVE_BYTES + gnb->trp_count * VALUE_BYTES);
    lists += others ? ENVELOPE_BYTES + others * UE_BYTES : 0;
    if (HEAD_BYTES + lists + octets > OAIB_MAX_BYTES)
        return false;

    writer out = {buffer + ENVELOPE_BYTES, 0};
    uint16_t id = epochs->bins ? gnb->bins_id : colors_id(gnb, epochs->now_s);
    put_octets(&out, others ? (uint32_t)others - 1 : id, 2);
    for (size_t ue = 1; ue <= others; ue++)
        put_octets(&out, epochs->measurement_ids[ue * epochs->per_ue] - 1, 2);
    if (epochs->count == 1 && !natives && !own.radix && octets <= SHORT_NUMBER_BYTES) {
        octets += !octets;
        put_other(&out, epochs->bins ? BINS : COLORS);
        put(&out, (uint32_t)octets - 1, 3);
    } else {
        if (!others)
            put_other(&out, epochs->bins ? BIN_BATCH : COLOR_BATCH);
        put(&out, (gaps ? 4u : 0u) | (natives ? 2u : 0u) | (own.radix ? 1u : 0u), 3);
        put_octets(&out, (uint32_t)epochs->count - 1, 2);
        put_octets(&out, period, 2);
        put_lists(&out, epochs, period, gaps, natives);
        if (own.radix) {
            put_octets(&out, (uint32_t)(own.lowest - INT16_MIN), 2);
            put_octets(&out, own.radix - 1, 2);
        }
        put_length(&out, octets);
    }
    put_number(&out, epochs, own, octets);
    message->value = out.data;
    message->size = out.bit / 8;
    if (others)
        put_envelope(message, id, epochs->bins ? BIN_GROUP : COLOR_GROUP, out.data, out.bit / 8);
    return true;
}

#endif
