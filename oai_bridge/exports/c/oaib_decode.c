/* The LMF's side: the epochs of the layouts that keep no state, and colours to a cell. */
#include "oaib_batch_reader.h"

#define MAX_KEY_BYTES (2 * OAIB_MAX_TRPS)

static oaib_result open_single(oaib_cursor *in, oaib_reader *reader, const oaib_lmf *lmf)
{
    oaib_epoch *epoch = &reader->epoch;
    epoch->codebook_id = (uint16_t)get_octets(in, 2, UINT16_MAX);
    bool other = get(in, 1, 1);
    uint32_t kind = other ? get(in, 4, BIN_BATCH) : 0; /* the first bit would be an extension */
    if (kind >= COLORS)
        return open_packed(in, reader, lmf, kind, false);
    if (!other)
        epoch->value[0] = (int32_t)get(in, 7, SHORT_COLORS - 1);
    else if (kind == WIDE_COLOR)
        epoch->value[0] = SHORT_COLORS + (int32_t)get_octets(in, 2, UINT16_MAX - SHORT_COLORS);
    else
        get_native(in, reader, false);
    reader->ready = true;
    return in->failed || in->bit != 8 * in->size ? OAIB_MALFORMED : OAIB_OK;
}

static oaib_result open_any(oaib_reader *reader, const oaib_lmf *lmf, const oaib_message *message,
                            bool takes_groups)
{
    bool failed = message->size > OAIB_MAX_BYTES || !is_slots(message->time_slots);
    oaib_cursor in = {message->value, message->size, 0, failed}, content = in;
    oaib_epoch *epoch = &reader->epoch;
    memset(reader, 0, offsetof(oaib_reader, number));
    reader->k = lmf->k;
    reader->count = 1;
    reader->stamp_slots = epoch->time_slots = message->time_slots;
    epoch->measurement_id = message->measurement_id;
    epoch->reason = OAIB_CODED;
    epoch->trp_count = 1;
    epoch->trp_id[0] = message->trp_id;
    epoch->form[0] = OAIB_COLOR;

    int added = takes_groups ? get_envelope(&content, &epoch->codebook_id) : -1;
    uint32_t kind = added == BIN_GROUP ? BIN_BATCH : COLOR_BATCH;
    oaib_result result = added == COLOR_GROUP || added == BIN_GROUP
                             ? open_packed(&content, reader, lmf, kind, true)
                             : open_single(&in, reader, lmf);
    if (result != OAIB_OK)
        reader->count = 0;
    return result;
}

oaib_result oaib_open(oaib_reader *reader, const oaib_lmf *lmf, uint16_t trp_id,
                      const uint8_t *value, size_t size)
{
    oaib_message message = {.trp_id = trp_id, .value = value, .size = size};
    return open_any(reader, lmf, &message, false);
}

oaib_result oaib_open_message(oaib_reader *reader, const oaib_lmf *lmf, const oaib_message *message)
{
    return open_any(reader, lmf, message, true);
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

/* Give the reader's epoch the UE and the time of epoch `number`. */
static void step_on(oaib_reader *reader, uint32_t number)
{
    oaib_epoch *epoch = &reader->epoch;
    bool is_first = number % reader->per_ue == 0;
    uint32_t step = is_first ? 0 : reader->period;
    if (is_due(&reader->gap_at, &reader->gaps, number))
        step = get_octets(&reader->gap_at, 2, UINT16_MAX);
    if (is_first && number)
        epoch->measurement_id = 1 + get_octets(&reader->ue_at, 2, UINT16_MAX);
    if (is_first)
        reader->ue_after_slots += step;
    epoch->after_slots = is_first ? reader->ue_after_slots : epoch->after_slots + step;
    epoch->time_slots = reader->stamp_slots + epoch->after_slots;
}

const oaib_epoch *oaib_next(oaib_reader *reader)
{
    oaib_epoch *epoch = &reader->epoch;
    if (reader->next == reader->count)
        return NULL;
    uint32_t number = reader->next++;
    if (reader->ready)
        return epoch;
    step_on(reader, number);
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
    if (!lmf->feasible)
        return OAIB_NO_DECODER;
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
