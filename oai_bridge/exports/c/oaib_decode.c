/* The LMF's side: the extension's value to epochs, and colours to a cell.
 *
 * Only the one canonical encoding is accepted. A cursor that has failed stays failed and reads
 * zeros, so a whole value is parsed first and judged once.
 */
#include "oaib_internal.h"

#define MAX_EPOCH (OAIB_MAX_BATCH - 1)
#define MAX_KEY_BYTES (2 * OAIB_MAX_TRPS)

/* What a packed value holds besides the reader's own fields */
typedef struct {
    bool bins, batch, ordered;
    size_t fewest_values, most_values; /* of a native epoch */
    uint32_t radix;                    /* of its own window, or 0 */
    const uint8_t *number;
    size_t octets;
} packed;

static uint32_t get(oaib_cursor *in, unsigned bits, uint32_t most)
{
    uint32_t value = 0;
    in->failed |= in->bit + bits > 8 * in->size;
    for (; bits-- && !in->failed; in->bit++)
        value = value << 1 | ((uint32_t)in->data[in->bit / 8] >> (7 - in->bit % 8) & 1);
    in->failed |= value > most;
    return in->failed ? 0 : value;
}

static uint32_t get_octets(oaib_cursor *in, unsigned octets, uint32_t most)
{
    get(in, (unsigned)(8 - in->bit % 8) % 8, 0); /* padding */
    return get(in, 8 * octets, most);
}

/* A NativeResult, or where `listed` a NativeEpoch after its number. Counts the values. */
static size_t get_native(oaib_cursor *in, oaib_reader *reader, bool listed)
{
    oaib_epoch *epoch = &reader->epoch;
    epoch->reason = (oaib_reason)get(in, 3, OAIB_SOME_NOT_HEARD);
    bool same_k = get(in, 3, MAX_K) == reader->k;
    size_t count = listed ? 1 + get(in, 6, OAIB_MAX_TRPS - 1) : 1;
    for (size_t i = 0; i < count; i++) {
        uint32_t value = get_octets(in, 3, SILENT_VALUE);
        bool valid = same_k && value > 0 && value < (uint32_t)max_rtoa(reader->k);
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
    value->octets = get_octets(in, 1, 0xBF); /* higher ones start 16 K fragments */
    if (value->octets & 0x80) {
        value->octets = (value->octets & 0x3F) << 8 | get_octets(in, 1, UINT8_MAX);
        in->failed |= value->octets < 128;
    }
}

/* Fill in the TRPs of the gNB that starts at `trp_id`. */
static bool find_gnb(oaib_reader *reader, const oaib_lmf *lmf, uint16_t trp_id, const packed *value)
{
    oaib_epoch *epoch = &reader->epoch;
    size_t first = 0;
    while (first < lmf->trp_count && lmf->trps[first].id != trp_id)
        first++;
    epoch->trp_count = 0;
    for (size_t i = 0; first < lmf->trp_count && i < lmf->trp_count; i++) {
        if (lmf->trps[i].gnb != lmf->trps[first].gnb)
            continue;
        uint32_t radix = value->bins ? lmf->bin_count : lmf->trps[i].size;
        reader->sizes[epoch->trp_count] = radix;
        reader->radices[epoch->trp_count] = value->radix ? value->radix : radix;
        epoch->trp_id[epoch->trp_count++] = lmf->trps[i].id;
    }
    return epoch->trp_count && epoch->trp_id[0] == trp_id &&
           value->fewest_values >= epoch->trp_count && value->most_values <= epoch->trp_count;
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
                               uint32_t kind)
{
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
    if (!find_gnb(reader, lmf, reader->epoch.trp_id[0], &value))
        return OAIB_UNKNOWN_GNB;
    if (!value.ordered || (reader->lowest < 0 && !value.bins))
        return OAIB_BAD_BATCH;
    if (reader->epoch.codebook_id != (value.bins ? lmf->bins_id : lmf->codebook_id))
        reader->digit_form = OAIB_UNKNOWN;
    else if (!take_number(reader, &value))
        reader->digit_form = OAIB_INVALID;
    else
        reader->digit_form = value.bins ? OAIB_BIN : OAIB_COLOR;
    return OAIB_OK;
}

oaib_result oaib_open(oaib_reader *reader, const oaib_lmf *lmf, uint16_t trp_id,
                      const uint8_t *value, size_t size)
{
    oaib_cursor in = {value, size, 0, size > OAIB_MAX_BYTES};
    oaib_epoch *epoch = &reader->epoch;
    memset(reader, 0, offsetof(oaib_reader, number));
    reader->k = lmf->k;
    reader->count = 1;
    epoch->codebook_id = (uint16_t)get_octets(&in, 2, UINT16_MAX);
    epoch->reason = OAIB_CODED;
    epoch->trp_count = 1;
    epoch->trp_id[0] = trp_id;
    epoch->form[0] = OAIB_COLOR;

    bool other = get(&in, 1, 1);
    uint32_t kind = other ? get(&in, 4, BIN_BATCH) : 0; /* the first bit would be an extension */
    oaib_result result;
    if (kind >= COLORS) {
        result = open_packed(&in, reader, lmf, kind);
    } else {
        if (!other)
            epoch->value[0] = (int32_t)get(&in, 7, SHORT_COLORS - 1);
        else if (kind == WIDE_COLOR)
            epoch->value[0] = SHORT_COLORS + (int32_t)get_octets(&in, 2, UINT16_MAX - SHORT_COLORS);
        else
            get_native(&in, reader, false);
        reader->ready = true;
        result = in.failed || in.bit != 8 * size ? OAIB_MALFORMED : OAIB_OK;
    }
    if (result != OAIB_OK)
        reader->count = 0;
    return result;
}

/* Move past a list's next epoch number if it is that of the epoch to come. */
static bool is_due(oaib_cursor *list, uint32_t *left, uint32_t epoch)
{
    oaib_cursor ahead = *list;
    if (!*left || get_octets(&ahead, 2, MAX_EPOCH) != epoch)
        return false;
    *list = ahead;
    --*left;
    return true;
}

static int32_t pop_digit(oaib_reader *reader, uint32_t radix)
{
    uint32_t rest = 0;
    for (size_t i = reader->number_bytes; radix > 1 && i--; rest %= radix) {
        rest = rest << 8 | reader->number[i];
        reader->number[i] = (uint8_t)(rest / radix);
    }
    while (reader->number_bytes && !reader->number[reader->number_bytes - 1])
        reader->number_bytes--;
    return (int32_t)rest;
}

const oaib_epoch *oaib_next(oaib_reader *reader)
{
    oaib_epoch *epoch = &reader->epoch;
    if (reader->next == reader->count)
        return NULL;
    uint32_t number = reader->next++;
    if (reader->ready)
        return epoch;
    if (is_due(&reader->gap_at, &reader->gaps, number))
        epoch->after_slots += get_octets(&reader->gap_at, 2, UINT16_MAX);
    else if (number)
        epoch->after_slots += reader->period;
    if (is_due(&reader->native_at, &reader->natives, number)) {
        get_native(&reader->native_at, reader, true);
        return epoch;
    }
    bool known = reader->digit_form == OAIB_COLOR || reader->digit_form == OAIB_BIN;
    epoch->reason = OAIB_CODED;
    for (size_t i = 0; i < epoch->trp_count; i++) {
        epoch->form[i] = reader->digit_form;
        epoch->value[i] = known ? reader->lowest + pop_digit(reader, reader->radices[i]) : 0;
        if (reader->digit_form == OAIB_COLOR)
            epoch->value[i] %= (int32_t)reader->sizes[i];
    }
    return epoch;
}

static const uint8_t *feasible_row(const oaib_lmf *lmf, size_t row)
{
    size_t block_ends = row / OAIB_FEASIBLE_ROWS;
    return (const uint8_t *)lmf->feasible + row * (lmf->key_bytes + lmf->cell_bytes) + block_ends;
}

int32_t oaib_cell(const oaib_lmf *lmf, uint16_t codebook_id, const int32_t *colors, double now_s)
{
    uint8_t key[MAX_KEY_BYTES] = {0};
    size_t bit = 0, low = 0, high = lmf->feasible_count;
    bool in_force = lmf->valid_from_s <= now_s && now_s < lmf->valid_until_s;
    if (codebook_id != lmf->codebook_id || !in_force)
        return OAIB_STALE;
    for (size_t i = 0; i < lmf->trp_count; i++) {
        if ((uint32_t)colors[i] >= lmf->trps[i].size)
            return OAIB_BAD_COLOR;
        for (unsigned place = lmf->trps[i].bits; place--; bit++)
            key[bit / 8] |= (uint8_t)((colors[i] >> place & 1) << (7 - bit % 8));
    }
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        const uint8_t *row = feasible_row(lmf, middle);
        int order = memcmp(key, row, lmf->key_bytes);
        if (order < 0) {
            high = middle;
        } else if (order > 0) {
            low = middle + 1;
        } else {
            int32_t cell = 0;
            for (size_t i = 0; i < lmf->cell_bytes; i++)
                cell = cell << 8 | row[lmf->key_bytes + i];
            return cell;
        }
    }
    return OAIB_INFEASIBLE;
}

bool oaib_encode_request(const oaib_request *request, uint8_t value[OAIB_REQUEST_BYTES])
{
    value[0] = 0; /* no extension */
    value[1] = (uint8_t)(request->frame >> 8);
    value[2] = (uint8_t)request->frame;
    value[3] = (uint8_t)(request->slot << 1);
    value[4] = (uint8_t)(request->cycles_back >> 8);
    value[5] = (uint8_t)request->cycles_back;
    return request->frame <= MAX_FRAME && request->slot <= MAX_SLOT;
}
