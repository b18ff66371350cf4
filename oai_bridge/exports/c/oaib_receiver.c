/* The LMF's end of a stream, and its reading of answers. Values count only once their whole
 * message has passed its checks. */
#include "oaib_per.h"
#include "oaib_stream_code.h"

typedef struct {
    int alternative;
    uint16_t codebook_id;
    const uint8_t *content;
    size_t size;
} envelope;

static envelope open_envelope(const oaib_message *message)
{
    oaib_cursor in = {message->value, message->size, 0, !is_slots(message->time_slots)};
    envelope found = {0, 0, NULL, 0};
    found.alternative = get_envelope(&in, &found.codebook_id);
    if (found.alternative >= 0) {
        found.content = in.data + in.bit / 8;
        found.size = in.size - in.bit / 8;
    }
    return found;
}

static oaib_form form_of(const oaib_lmf *lmf, const envelope *from, int32_t value)
{
    if (value == STREAM_SILENT)
        return OAIB_SILENT;
    if (from->alternative == NATIVE_ANSWER)
        return from->codebook_id == lmf->k && is_time(lmf->k, value) ? OAIB_RTOA : OAIB_INVALID;
    if (value >= VALUE_LIMIT)
        return OAIB_INVALID;
    return knows_bins(lmf, from->codebook_id) ? OAIB_BIN : OAIB_UNKNOWN;
}

static void fill_epoch(oaib_epoch *epoch, const oaib_receiver *receiver, const envelope *from,
                       const stream_row *row, int64_t stamp_slots)
{
    epoch->codebook_id = from->codebook_id;
    epoch->after_slots = 0;
    epoch->reason = OAIB_CODED;
    epoch->measurement_id = (uint32_t)row->measurement_id;
    epoch->time_slots = stamp_slots - row->before_slots;
    epoch->trp_count = receiver->stream.trp_count;
    for (size_t i = 0; i < epoch->trp_count; i++) {
        oaib_form form = epoch->form[i] = form_of(receiver->lmf, from, row->values[i]);
        bool has_value = form == OAIB_BIN || form == OAIB_RTOA;
        epoch->trp_id[i] = receiver->lmf->trps[receiver->places[i]].id;
        epoch->value[i] = has_value ? row->values[i] : form == OAIB_SILENT ? OAIB_NOT_HEARD : 0;
    }
}

static oaib_read_result read_content(oaib_receiver *receiver, const envelope *from,
                                     int64_t stamp_slots, oaib_decoded *decoded)
{
    coder c = start_decoding(from->content, from->size);
    stream_row row = {0, 0, {0}};
    size_t count = 0;
    oaib_code_head(&c, &receiver->stream, from->alternative != STREAM_NEXT, stamp_slots, 0);
    for (bool more = true; more && !c.failed; count++) {
        more = oaib_code_row(&c, &receiver->stream, &row, false, 0);
        if (!c.failed && count < decoded->room)
            fill_epoch(&decoded->epochs[count], receiver, from, &row, stamp_slots);
        c.failed |= more && count + 1 == OAIB_MAX_BATCH;
    }
    if (!oaib_code_end(&c, &receiver->stream))
        return c.no_room ? OAIB_NO_ROOM : OAIB_NEEDS_KEY_FRAME;
    if (count > decoded->room)
        return OAIB_NO_ROOM;
    decoded->count = count;
    return OAIB_READ;
}

static bool init(oaib_receiver *receiver, const oaib_lmf *lmf, uint16_t trp_id,
                 uint32_t measurement_id, oaib_memory memory, bool is_answer)
{
    receiver->lmf = lmf;
    return oaib_code_init(&receiver->stream, find_gnb(lmf, trp_id, receiver->places),
                          lmf->slots_per_frame, measurement_id, memory, is_answer);
}

bool oaib_is_stream(const oaib_message *message)
{
    int alternative = open_envelope(message).alternative;
    return alternative == STREAM_KEY || alternative == STREAM_NEXT;
}

bool oaib_is_answer(const oaib_message *message)
{
    return open_envelope(message).alternative == NATIVE_ANSWER;
}

bool oaib_init_receiver(oaib_receiver *receiver, const oaib_lmf *lmf, uint16_t trp_id,
                        uint32_t measurement_id, oaib_memory memory)
{
    return init(receiver, lmf, trp_id, measurement_id, memory, false);
}

oaib_read_result oaib_read_stream(oaib_receiver *receiver, const oaib_message *message,
                                  oaib_decoded *decoded)
{
    oaib_stream *stream = &receiver->stream;
    envelope from = open_envelope(message);
    decoded->count = 0;
    if (!oaib_is_stream(message) || !stream->trp_count ||
        message->measurement_id != stream->measurement_id ||
        message->trp_id != receiver->lmf->trps[receiver->places[0]].id)
        return OAIB_NOT_OURS;
    bool is_next = stream->in_step && message->transaction_id == stream->next_transaction;
    if (from.alternative == STREAM_NEXT && !is_next)
        return OAIB_NEEDS_KEY_FRAME;
    oaib_read_result result = read_content(receiver, &from, message->time_slots, decoded);
    stream->in_step = result == OAIB_READ;
    stream->next_transaction = (uint16_t)((message->transaction_id + 1) % TRANSACTIONS);
    return result;
}

oaib_read_result oaib_read_answer(const oaib_lmf *lmf, const oaib_message *message,
                                  oaib_memory scratch, oaib_decoded *decoded)
{
    oaib_receiver receiver;
    envelope from = open_envelope(message);
    decoded->count = 0;
    if (from.alternative != NATIVE_ANSWER)
        return OAIB_NOT_OURS;
    if (!init(&receiver, lmf, message->trp_id, message->measurement_id, scratch, true))
        return scratch.count ? OAIB_NOT_OURS : OAIB_NO_ROOM;
    return read_content(&receiver, &from, message->time_slots, decoded);
}
