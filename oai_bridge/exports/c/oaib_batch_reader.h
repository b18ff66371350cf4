/* Checks a ShortNumber, Batch or Group, and sets a reader to its start. Part of oaib_decode.c. */
#ifndef OAIB_BATCH_READER_H
#define OAIB_BATCH_READER_H

#include "oaib_number.h"
#include "oaib_per.h"

#define MAX_EPOCH (OAIB_MAX_BATCH - 1)

/* What a packed value holds besides the reader's own fields */
typedef struct {
    bool bins, batch, ordered;
    size_t fewest_values, most_values; /* of a native epoch */
    uint32_t radix;                    /* of its own window, or 0 */
    const uint8_t *number;
    size_t octets;
} packed;

/* A NativeResult, or where `listed` a NativeEpoch after its number. Counts the values. */
static size_t get_native(oaib_cursor *in, oaib_reader *reader, bool listed)
{
    oaib_epoch *epoch = &reader->epoch;
    epoch->reason = (oaib_reason)get(in, 3, OAIB_SOME_NOT_HEARD);
    bool same_k = get(in, 3, MAX_K) == reader->k;
    size_t count = listed ? 1 + get(in, 6, OAIB_MAX_TRPS - 1) : 1;
    for (size_t i = 0; i < count; i++) {
        uint32_t value = get_octets(in, 3, SILENT_VALUE);
        bool valid = same_k && is_time(reader->k, value);
        epoch->form[i] = value == SILENT_VALUE ? OAIB_SILENT : valid ? OAIB_RTOA : OAIB_INVALID;
        epoch->value[i] = value == SILENT_VALUE ? OAIB_NOT_HEARD : valid ? (int32_t)value : 0;
    }
    return count;
}

/* A list's epochs must rise, from `*lowest` on. */
static void get_epoch(oaib_cursor *in, uint32_t count, uint32_t *lowest, packed *value)
{
    uint32_t epoch = get_octets(in, 2, MAX_EPOCH);
    value->ordered &= epoch >= *lowest && epoch < count;
    *lowest = epoch + 1;
}

static void get_batch(oaib_cursor *in, oaib_reader *reader, packed *value)
{
    uint32_t present = get(in, 3, 7), next_gap = 1, next_native = 0;
    reader->count = 1 + get_octets(in, 2, MAX_EPOCH);
    reader->period = get_octets(in, 2, UINT16_MAX);

    reader->gaps = present & 4 ? 1 + get_octets(in, 2, MAX_EPOCH) : 0;
    reader->gap_at = *in;
    for (uint32_t i = 0; i < reader->gaps && !in->failed; i++) {
        get_epoch(in, reader->count, &next_gap, value);
        get_octets(in, 2, UINT16_MAX);
    }

    reader->natives = present & 2 ? 1 + get_octets(in, 2, MAX_EPOCH) : 0;
    reader->native_at = *in;
    for (uint32_t i = 0; i < reader->natives && !in->failed; i++) {
        get_epoch(in, reader->count, &next_native, value);
        size_t count = get_native(in, reader, true);
        value->fewest_values = count < value->fewest_values ? count : value->fewest_values;
        value->most_values = count > value->most_values ? count : value->most_values;
    }

    if (present & 1) {
        reader->lowest = (int32_t)get_octets(in, 2, UINT16_MAX) + INT16_MIN;
        value->radix = 1 + get_octets(in, 2, UINT16_MAX);
    }
    value->octets = get_length(in);
}

/* The list before a Group's batch. Counts the UEs, with the message's own. */
static uint32_t get_others(oaib_cursor *in, oaib_reader *reader)
{
    uint32_t others = 1 + get_octets(in, 2, MAX_EPOCH - 1);
    reader->ue_at = *in;
    for (uint32_t i = 0; i < others && !in->failed; i++)
        get_octets(in, 2, UINT16_MAX);
    return 1 + others;
}

/* Fill in the TRPs of the gNB that the value came from, and their radices. */
static bool take_gnb(oaib_reader *reader, const oaib_lmf *lmf, const packed *value)
{
    oaib_epoch *epoch = &reader->epoch;
    uint8_t places[OAIB_MAX_TRPS];
    size_t trps = epoch->trp_count = find_gnb(lmf, epoch->trp_id[0], places);
    for (size_t i = 0; i < trps; i++) {
        reader->sizes[i] = value->bins ? lmf->bin_count : lmf->trps[places[i]].size;
        reader->radices[i] = value->radix ? value->radix : reader->sizes[i];
        epoch->trp_id[i] = lmf->trps[places[i]].id;
    }
    return trps && value->fewest_values >= trps && value->most_values <= trps;
}

/* Take the number if it has the length that its radices call for, and does not exceed them. */
static bool take_number(oaib_reader *reader, const packed *value)
{
    bignum largest;
    size_t coded = reader->count - reader->natives;
    largest_number(&largest, reader->radices, reader->epoch.trp_count, coded);
    if (!largest.size && !value->batch)
        largest.octets[largest.size++] = 0;
    if (largest.size != value->octets)
        return false;
    size_t at = reader->number_bytes = value->octets;
    for (size_t i = 0; i < at; i++)
        reader->number[i] = value->number[at - 1 - i];
    while (at && reader->number[at - 1] == largest.octets[at - 1])
        at--;
    return !at || reader->number[at - 1] < largest.octets[at - 1];
}

static oaib_result open_packed(oaib_cursor *in, oaib_reader *reader, const oaib_lmf *lmf,
                               uint32_t kind, bool is_group)
{
    uint32_t ues = is_group ? get_others(in, reader) : 1;
    packed value = {
        .bins = kind == BINS || kind == BIN_BATCH,
        .batch = kind >= COLOR_BATCH,
        .ordered = true,
        .fewest_values = OAIB_MAX_TRPS,
    };
    reader->lowest = value.bins ? lmf->lowest_bin : 0;
    if (value.batch)
        get_batch(in, reader, &value);
    else
        value.octets = 1 + get(in, 3, SHORT_NUMBER_BYTES - 1);
    if (in->failed || in->bit / 8 + value.octets != in->size)
        return OAIB_MALFORMED;
    value.number = in->data + in->bit / 8;
    if (!take_gnb(reader, lmf, &value))
        return OAIB_UNKNOWN_GNB;
    if (!value.ordered || (reader->lowest < 0 && !value.bins) || reader->count % ues)
        return OAIB_BAD_BATCH;
    reader->per_ue = reader->count / ues;
    uint16_t id = reader->epoch.codebook_id;
    bool has_codebook = lmf->valid_from_s < lmf->valid_until_s;
    if (value.bins ? !knows_bins(lmf, id) : id != lmf->codebook_id || !has_codebook)
        reader->digit_form = OAIB_UNKNOWN;
    else if (!take_number(reader, &value))
        reader->digit_form = OAIB_INVALID;
    else
        reader->digit_form = value.bins ? OAIB_BIN : OAIB_COLOR;
    return OAIB_OK;
}

#endif
